"""Catch advice for a real stock, with the uncertainty of its data."""
