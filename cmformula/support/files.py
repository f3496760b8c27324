"""Writing files whole or not at all."""

from __future__ import annotations

import os
import shutil
import uuid
from pathlib import Path

from cmformula.support.errors import CmformulaError

PathLike = str | os.PathLike[str]


def write_atomically(path: PathLike, text: str) -> Path:
    """Replace `path` with `text` in one step, so that a failure leaves the old file intact."""
    target = Path(os.path.realpath(Path(path).expanduser()))
    draft = target.parent / f".{uuid.uuid4().hex}.tmp"
    try:
        if target.exists() and not target.is_file():
            raise OSError("it is not a regular file")
        with open(draft, "x", encoding="utf-8", newline="\n") as stream:
            stream.write(text)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    except OSError as error:
        raise CmformulaError(
            f"Cannot write {os.fspath(path)}: {error.strerror or error}. "
            "Name a file in a folder that exists and that you may write to."
        ) from error
    finally:
        if draft.exists():
            draft.unlink()
    return Path(path)
