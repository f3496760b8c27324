"""Weighted completed tables, and the models and estimating equations that live on them."""
