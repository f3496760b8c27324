"""The dose-response curve of a fit: its table, its plot and the tests of its shape."""
