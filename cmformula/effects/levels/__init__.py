"""Each arm's chance of each level of an outcome, and comparisons of ordered levels."""
