"""Proper imputation by chained equations: draw a model's parameters, then the missing values."""
