"""The question that a fit's rows answer, where DR or DML gives an effect that was not asked for."""

from __future__ import annotations

from dataclasses import replace

from cmformula.display.heading import Question
from cmformula.results.record import Record, question_of


def question_of_effects(record: Record) -> Question:
    return replace(question_of(record.study), estimand=record.study.target.estimand)


def leading_question(record: Record, method: str | None = None) -> Question:
    """The one that was asked, unless these methods have only effects to answer it with."""
    if any("regression" in found.target.estimators for found in record.chosen(method).values()):
        return question_of(record.study)
    return question_of_effects(record)
