"""Errors, files, optional imports, parallel work and checks of options. No statistics."""
