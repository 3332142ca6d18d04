"""Berens's line with specimens, random slopes, or a scatter for each level of a factor."""
