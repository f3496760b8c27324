"""The question that a fit's rows answer, where DR or DML gives an effect that was not asked for."""

from __future__ import annotations

from dataclasses import replace

from cmformula.effects.wording import Wording
from cmformula.results.record import Record


def wording_of_effects(record: Record) -> Wording:
    return replace(record.study.wording, estimand=record.study.target.estimand)


def leading_wording(record: Record, method: str | None = None) -> Wording:
    """The one that was asked, unless these methods have only effects to answer it with."""
    if any("regression" in found.target.estimators for found in record.chosen(method).values()):
        return record.study.wording
    return wording_of_effects(record)
