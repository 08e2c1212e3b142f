"""Eggs, yield and reference points per recruit, under each management measure."""
