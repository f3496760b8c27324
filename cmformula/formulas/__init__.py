"""R formula text to design matrices."""
