"""The recruit trigger index: surveys scaled to a reference period and averaged."""
