"""The state-space age-structured model, and the files of other programs that work by age."""
