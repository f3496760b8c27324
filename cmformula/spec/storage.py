"""The specification's TOML file, format 1."""

from __future__ import annotations

import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

import tomli_w

from cmformula.support.errors import SpecError, suggestion
from cmformula.support.files import PathLike, write_atomically

FORMAT = 1
_KEYS = ("format", "treatment", "outcome", "confounders", "missingness", "family", "context")


def save(path: PathLike, fields: dict[str, Any]) -> None:
    present = {key: value for key, value in fields.items() if value}
    write_atomically(path, tomli_w.dumps({"format": FORMAT, **present}))


def load(path: PathLike, context: Collection[str]) -> dict[str, Any]:
    """The arguments of `Spec`. The file names the context that it needs, but holds no code."""
    try:
        fields = tomllib.loads(Path(path).expanduser().read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise SpecError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except ValueError as error:
        raise SpecError(f"{path} is not TOML in UTF-8 ({error}). Correct the file.") from error
    version = fields.pop("format", None)
    if type(version) is not int or version != FORMAT:
        newer = type(version) is int and version > FORMAT
        remedy = "Upgrade cmformula." if newer else f"Start it with the line: format = {FORMAT}"
        raise SpecError(f"{path} is not a specification of format {FORMAT}. {remedy}")
    for key in fields:
        if key not in _KEYS:
            raise SpecError(f"{path} has the unknown key {key!r}.{suggestion(key, _KEYS)}")
    for key in ("treatment", "outcome"):
        if key not in fields:
            raise SpecError(f'{path} has no {key} formula. Add a line: {key} = "... ~ ..."')
    needed = fields.pop("context", [])
    if not isinstance(needed, list):
        raise SpecError(f'In {path}, context must be a list of names, such as ["f"].')
    if absent := [str(name) for name in needed if str(name) not in context]:
        raise SpecError(
            f"The formulas in {path} use {', '.join(absent)} from their context. "
            "Load them with Spec.from_toml(path, context={...})."
        )
    return fields
