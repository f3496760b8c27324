"""The command line."""

from cmformula.cli.arguments import main

__all__ = ["main"]
