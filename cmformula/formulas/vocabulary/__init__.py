"""R's operators and functions, and the values that they work on."""
