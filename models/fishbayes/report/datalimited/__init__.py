"""Catch procedures and strategy evaluation."""
