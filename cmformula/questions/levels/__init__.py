"""A treatment's effect on an outcome of three or more levels, ordered or not."""
