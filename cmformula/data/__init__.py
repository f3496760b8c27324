"""The user's frame as arrays by row position."""
