"""GMACS's input files, read as they are and turned into this model's tables and a spec."""
