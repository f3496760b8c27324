"""Optional dependencies."""

from __future__ import annotations

import importlib
from types import ModuleType

from cmformula.support.errors import CmformulaError


def require(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise CmformulaError(
            f"{purpose} needs the package {module.partition('.')[0]}. In your copy of cmformula, "
            f'run: pip install ".[{extra}]"'
        ) from error
