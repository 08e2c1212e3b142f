"""Diagnostics, sensitivity, and comparisons of fits."""
