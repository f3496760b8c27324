"""One file for each missing-data method. Each yields weighted completed tables."""
