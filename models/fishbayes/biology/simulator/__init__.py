"""The individual-based simulator, and what scientists would see of its stocks."""
