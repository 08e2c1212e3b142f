"""Index methods and traffic lights."""
