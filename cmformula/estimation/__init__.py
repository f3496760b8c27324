"""Runs a method, and gathers its estimates and cautions."""
