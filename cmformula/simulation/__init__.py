"""Simulation designs and their runner."""
