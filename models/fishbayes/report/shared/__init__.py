"""The page, the look of figures, and the wording of numbers, for every report."""
