"""The law t of the missing values: its observed-data fit, its integration and draws from it."""
