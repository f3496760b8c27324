"""The specification's TOML file, format 1.

A key is written only if it is used, and every release refuses a key that it does not know. So a
file with mediators cannot be misread as one without.
"""

from __future__ import annotations

import re
import tomllib
import unicodedata
from collections.abc import Collection
from pathlib import Path
from typing import Any

import tomli_w

from cmformula.readers.decoding import decode
from cmformula.readers.request import Request
from cmformula.support.errors import DataError, SpecError, suggestion
from cmformula.support.files import PathLike, write_atomically

FORMAT = 1
_KEYS = (
    "format",
    "treatment",
    "outcome",
    "confounders",
    "missingness",
    "censoring",
    "auxiliary",
    "mediators",
    "family",
    "context",
)
_MAX_BYTES = 10_000_000
# A string or a comment, which is kept, or else a space that TOML does not know.
_SPACES = re.compile(
    r"""("{3}(?:[^\\]|\\[\s\S])*?"{3}|'{3}[\s\S]*?'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)"""
    r"|[\u00a0\u2000-\u200b\u202f\u205f\u2060\u3000]"
)


def save(path: PathLike, fields: dict[str, Any]) -> None:
    present = {key: value for key, value in fields.items() if value}
    write_atomically(path, tomli_w.dumps({"format": FORMAT, **present}))


def load(path: PathLike, context: Collection[str]) -> dict[str, Any]:
    """The arguments of `Spec`. The file names the context that it needs, but holds no code."""
    fields = _parsed(path)
    version = fields.pop("format", None)
    if type(version) is not int or version != FORMAT:
        newer = type(version) is int and version > FORMAT
        remedy = "Upgrade cmformula." if newer else f"Start it with the line: format = {FORMAT}"
        raise SpecError(f"{path} is not a specification of format {FORMAT}. {remedy}")
    for key in fields:
        if key not in _KEYS:
            raise SpecError(f"{path} has the unknown key {key!r}.{suggestion(key, _KEYS)}")
    if "outcome" not in fields:
        raise SpecError(f'{path} has no outcome formula. Add a line: outcome = "... ~ ..."')
    needed = fields.pop("context", [])
    if not isinstance(needed, list):
        raise SpecError(f'In {path}, context must be a list of names, such as ["f"].')
    if absent := [str(name) for name in needed if str(name) not in context]:
        raise SpecError(
            f"The formulas in {path} use {', '.join(absent)} from their context. "
            "Load them with Spec.from_toml(path, context={...})."
        )
    return fields


def _parsed(path: PathLike) -> dict[str, Any]:
    """TOML as editors save it: in any Unicode encoding, and with pasted no-break spaces."""
    request = Request(str(path))
    try:
        with open(Path(path).expanduser(), "rb") as file:
            content = file.read(_MAX_BYTES + 1)
    except OSError as error:
        raise SpecError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(content) > _MAX_BYTES:
        raise SpecError(f"{path} is over the limit of 10 MB for a specification. Check the path.")
    try:
        text = decode(content, request)
    except DataError:
        text = None
    if text is None or request.notes:  # a code page could only be guessed
        line = content.decode(errors="replace").partition("\ufffd")[0].count("\n") + 1
        raise SpecError(f"{path} is not TOML in UTF-8 or UTF-16 (line {line}). Save it as UTF-8.")
    if fenced := re.fullmatch(r"(?s)\s*```\w*(\n.*\n)```\s*", text):  # copied from a page
        text = fenced[1]
    text = _SPACES.sub(lambda match: match[1] or " ", text)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SpecError(f"{path} is not TOML ({error}). {_remedy(text, str(error))}") from error


def _remedy(text: str, fault: str) -> str:
    """Name the character at fault, if it is one that a word processor puts in."""
    if place := re.search(r"line (\d+), column (\d+)", fault):
        line = text.split("\n")[int(place[1]) - 1]
        if odd := re.search(r"[^\t -~]", line[int(place[2]) - 1 :]):
            name = unicodedata.name(odd[0], "a control character").lower()
            return f"Line {place[1]} holds {odd[0]!r} ({name}). Type it again in plain characters."
    return "Correct the file."
