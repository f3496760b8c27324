"""Missingness, overlap, balance, information and sensitivity, as numbers."""
