"""The summary and the methods paragraph, with the counts of all rows and how they were split."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from cmformula.display.heading import Fact
from cmformula.display.paragraph import methods_paragraph
from cmformula.display.summary import Summary
from cmformula.display.table1 import cells_key, dose_key, table1_grid, table1_key
from cmformula.results import summary
from cmformula.results.account import account_of
from cmformula.results.terms import anova_summary
from cmformula.shards.results import tables
from cmformula.shards.results.record import ShardedRecord
from cmformula.support.errors import counted, listing, series


def shards_fact(record: ShardedRecord) -> Fact:
    sizes, roles = record.sizes, record.options.roles
    whole = "" if record.unit == "rows" else f" as whole {record.unit}"
    if record.unit.startswith("rows or"):
        whole = " with small strata kept whole"
    return (
        "Shards",
        f"{len(sizes):,} of {min(sizes):,} to {max(sizes):,} rows, dealt at random{whole}; "
        f"averaged by their {'weights' if roles.weights else 'sizes'}",
    )


def data_facts(record: ShardedRecord, full: bool) -> list[Fact]:
    """In place of those that count the pilot's rows."""
    facts = record.counts.facts(full)
    if record.study.structure.surv is not None:
        facts.append(("Events", _events(record)))
    if (nesting := record.study.structure.nesting) is not None:
        facts.append(("Clusters", _clusters(record, nesting.name)))
        filled = (f"{name} in {counted(n, 'row')}" for name, n in record.counted("filled").items())
        facts.append(("Filled", f"from the cluster's other rows: {listing(filled, 12) or 'none'}"))
    return facts


def _clusters(record: ShardedRecord, name: str) -> str:
    found = sorted((int(size), n) for size, n in record.counted("clusters of size").items())
    sizes, counts = np.array(found).T
    total, low, high = counts.sum(), sizes[0], sizes[-1]
    middle = sizes[np.searchsorted(counts.cumsum(), [(total + 1) // 2, total // 2 + 1])].mean()
    each = f"{low:,} to {high:,} rows (median {middle:g})" if low < high else f"{low:,} rows each"
    return f"{total:,} of {name}, with {each}"


def _events(record: ShardedRecord) -> str:
    survival, layout, each = record.study.structure.survival, record.study.target.layout, ""
    if record.counts.arms:
        by_arm = {arm: record.count("ending", "event", role) for role, arm in layout.roles.items()}
        each = f" ({'; '.join(f'{layout.arms[arm]}: {by_arm[arm]:,}' for arm in sorted(by_arm))})"
    events, competing, censored = _endings(record)
    parts = [f"{events:,}{each} where {survival.status} is {survival.events[0]}"]
    if survival.competing:
        parts.append(f"{competing:,} competing where it is {series(survival.events[1:], 'or')}")
    where = f" where it is {survival.censored}" if censored else ""
    return "; ".join([*parts, f"{censored:,} censored{where}"])


def _endings(record: ShardedRecord) -> list[int]:
    return [record.count("ending", way) for way in ("event", "competing", "censored")]


def summary_of(record: ShardedRecord, full: bool = False) -> Summary:
    found, own = summary.summary_of(record, full), dict(data_facts(record, full))
    facts = [(name, own.get(name, text)) for name, text in found._facts]
    return replace(found, _facts=[*facts[:-1], shards_fact(record), facts[-1]])


def summary_of_table(record: ShardedRecord, name: str) -> Summary:
    tables.refuse_curves(record, name)
    if name == "table1":
        return _table1(record)
    found = anova_summary(record) if name == "anova" else summary.summary_of_table(record, name)
    return replace(found, _facts=[*found._facts, shards_fact(record)])


def _table1(record: ShardedRecord) -> Summary:
    wording, table, columns = (
        record.study.wording,
        tables.table1(record),
        tables.column_sizes(record),
    )
    split = f" They describe all the rows, which were analysed in {len(record.sizes):,} shards."
    if not wording.treatment:
        title = "Characteristics" + (" of complete and incomplete rows" if len(columns) > 1 else "")
        return Summary(
            title, [], [table1_grid(table, columns)], (), cells_key(record.variance) + split
        )
    about = columns, record.count("rows"), record.first(None)[0], record.variance
    key = dose_key(wording.treatment, *about) if wording.dose else table1_key(*about)
    key += (
        f" The cells describe all the rows, and the last two columns are means over "
        f"{len(record.sizes):,} random shards of them."
    )
    grid = table1_grid(table, columns, wording.dose)
    return Summary(f"Characteristics by {wording.treatment}", [], [grid], (), key)


def methods_text(record: ShardedRecord) -> str:
    account, counts = account_of(record), record.counts
    sentences = list(account.outcome)
    if record.study.structure.surv is not None:
        events, competing, censored = _endings(record)
        ways = [counted(events, "event"), counted(censored, "censoring")]
        if competing:
            ways.insert(1, counted(competing, "competing event"))
        sentences[0] = f"Follow-up ended in {series(ways)}."
    if (nesting := record.study.structure.nesting) is not None:
        own, every = len(nesting.sizes), record.count("units", "in use")
        sentences = [
            s.replace(f"the {own:,} clusters", f"the {every:,} clusters") for s in sentences
        ]
    unit = record.unit.replace("rows", "observations")
    split = (
        f"The {unit} were divided at random into {len(record.sizes):,} parts, which were analysed "
        "separately, and the estimates were averaged by the parts' "
        f"{'total weights' if record.options.roles.weights else 'sizes'}."
    )
    gaps = {name: counts.gaps[name] for name in account.counts.gaps}
    text = methods_paragraph(
        replace(account, counts=replace(counts, gaps=gaps), outcome=[*sentences, split])
    )
    return text if split in text else f"{text} {split}"
