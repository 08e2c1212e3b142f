"""Forecasts of recruitment, and their scores."""
