"""The effect of a treatment that is a quantity."""
