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
    """`runs` holds each finished run's records, one list for each case.

    `choose_families` is the setting behind them. It is None for a file from before that argument,
    whose runs are those of False. A file is `earlier` if it was begun before the analytic variance
    was corrected for small samples.
    """

    def __init__(self, path: PathLike | None) -> None:
        self.path = None if path is None else Path(path).expanduser()
        self.seed: int | None = None
        self.study = ""
        self.choose_families: bool | None = None
        self.earlier = False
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
            self.choose_families = stored.get("choose_families")
            self.earlier = bool(self.runs) and not stored.get("analytic_is_corrected")
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise SpecError(f"{path} exists but is not a checkpoint. Name another file.") from error

    @property
    def unmarked(self) -> bool:
        return bool(self.runs) and self.choose_families is None

    def open(self, study: str, seed: int, choose_families: bool) -> None:
        if self.runs and (self.study, self.seed) != (study, seed):
            raise SpecError(
                f"{self.path} holds runs of another design, other options or another seed "
                f"({self.seed}). Name another file, or repeat the call that made it."
            )
        if not self.runs:
            self.choose_families = choose_families
        elif bool(self.choose_families) != choose_families:
            raise SpecError(
                f"{self.path} holds runs with choose_families={not choose_families}. "
                "Pass that to resume it, or name another file."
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
            if self.choose_families is not None:
                stored["choose_families"] = self.choose_families
            if not self.earlier:
                stored["analytic_is_corrected"] = True
            write_atomically(self.path, json.dumps(stored))
        self._saved = time.monotonic()
