"""Weighted regression families on arrays."""
