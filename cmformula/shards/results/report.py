"""The report of a fit that was made in shards: the parts that do not need the rows."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Any

from cmformula.display import report as html
from cmformula.display.heading import Fact
from cmformula.display.summary import Summary
from cmformula.results.report import (
    Report,
    Sections,
    balance_section,
    missingness_section,
    table1_section,
)
from cmformula.shards.results import tables, text
from cmformula.shards.results.record import ShardedRecord
from cmformula.support.errors import SpecError

_SPLIT = (
    "Levels, knots, families and times were settled once, and every shard was analysed with "
    "them. Curves and the figures of overlap, imputations and fit need all the rows in memory, "
    "and are left out. The report of a random sample has them."
)


class ShardedReport(Report):
    record: ShardedRecord

    def summary(self, full: bool) -> Summary:
        return text.summary_of(self.record, full)

    def curves(self) -> Iterable[str]:
        return ()

    def dose_curve(self) -> Iterable[str]:
        return ()

    def about_rows(self) -> Sections:
        record = self.record
        return {
            "Methods": [html.paragraph(text.methods_text(record)), html.facts(self.short._facts)],
            "How the rows were split": [
                html.facts([text.shards_fact(record)]),
                html.paragraph(_SPLIT),
            ],
            "Table 1": table1_section(text.summary_of_table(record, "table1")),
            "Missing values": self._missing(),
            "Balance": self._balance(),
        }

    def fingerprints(self) -> list[Fact]:
        return []

    def arguments(self) -> dict[str, Any]:
        if self.record.shard_rows is None:
            return super().arguments()
        return {**super().arguments(), "shard_rows": self.record.shard_rows}

    def _missing(self) -> Iterator[str]:
        if self.record.study.structure.incomplete:
            yield from missingness_section(self.record, tables.missingness(self.record))

    def _balance(self) -> Iterator[str]:
        with suppress(SpecError):
            yield from balance_section(self.record, tables.balance(self.record))
