"""Finished runs kept in a JSON file (format 1), so that an interrupted study can resume."""

from __future__ import annotations

import json
import time
from pathlib import Path

from cmformula.simulation.case import Record
from cmformula.support.errors import SpecError
from cmformula.support.files import PathLike, write_atomically

FORMAT = 1
_SECONDS_BETWEEN_SAVES = 5.0


class Checkpoint:
    """`runs` holds each finished run's records, one list for each case."""

    def __init__(self, path: PathLike | None) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self.seed: int | None = None
        self.study = ""
        self.runs: list[list[list[Record]]] = []
        self._saved = time.monotonic()
        if self.path and self.path.exists():
            self._load(self.path)

    def _load(self, path: Path) -> None:
        try:
            stored = json.loads(path.read_text(encoding="utf-8"))
            if stored["format"] != FORMAT:
                raise SpecError(
                    f"{path} has format {stored['format']}, not {FORMAT}. Upgrade cmformula."
                )
            self.seed, self.study, self.runs = stored["seed"], stored["study"], stored["runs"]
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise SpecError(f"{path} exists but is not a checkpoint. Name another file.") from error

    def open(self, study: str, seed: int) -> None:
        if self.runs and (self.study, self.seed) != (study, seed):
            raise SpecError(
                f"{self.path} holds runs of another design, other options or another seed "
                f"({self.seed}). Name another file, or repeat the call that made it."
            )
        self.study, self.seed = study, seed
        self.save()

    def add(self, run: list[list[Record]]) -> None:
        self.runs.append(run)
        if time.monotonic() - self._saved > _SECONDS_BETWEEN_SAVES:
            self.save()

    def save(self) -> None:
        if self.path:
            stored = {"format": FORMAT, "study": self.study, "seed": self.seed, "runs": self.runs}
            write_atomically(self.path, json.dumps(stored))
        self._saved = time.monotonic()
