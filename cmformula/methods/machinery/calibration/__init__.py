"""The steps of raking: auxiliary variables, and weights that reproduce their totals."""
