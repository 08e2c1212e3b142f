"""Projections as managers read them."""
