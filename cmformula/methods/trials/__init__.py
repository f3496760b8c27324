"""Kamat and Reiter's methods for randomised trials."""
