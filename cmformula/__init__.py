"""Treatment effects with partly missing confounders, from R-style formulas.

The names in `__all__` are the public interface; the modules behind them are private. Each is
imported on first use, so that `cmformula --help` loads no numerical library.
"""

__version__ = "0.1.0"
