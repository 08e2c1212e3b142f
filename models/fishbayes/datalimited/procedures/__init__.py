"""Management procedures: rules that turn observations into a catch limit."""
