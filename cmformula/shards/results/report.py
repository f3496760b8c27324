"""The report of a fit that was made in shards: the parts that do not need the rows."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from cmformula.display import grids, narrative
from cmformula.display import report as html
from cmformula.display.finding import finding, regression_finding
from cmformula.display.notes import at_a_glance
from cmformula.display.plots import weighting
from cmformula.estimation.readable import reading_of
from cmformula.results import report as whole
from cmformula.results.formulas import every_formula
from cmformula.results.notes import notes_of, shown_notes
from cmformula.results.regression import regression_table
from cmformula.results.wording import leading_wording
from cmformula.shards.results import tables, text
from cmformula.shards.results.record import ShardedRecord
from cmformula.support.errors import SpecError
from cmformula.support.files import PathLike, write_atomically
from cmformula.support.parallel import one_thread


def write_report(record: ShardedRecord, path: PathLike) -> Path:
    wording, notes, level = leading_wording(record), shown_notes(record), record.options.level
    setting = "dose" if wording.dose else "arm"
    with one_thread(), html.plain_style():
        short, full = text.summary_of(record), text.summary_of(record, True)
        table1 = text.summary_of_table(record, "table1")
        sections = {
            "Estimates": [
                *whole._tables(short),
                html.notes(at_a_glance(notes)),
                *whole._figure(record, _leading_plot(record)),
                *whole._figure(record, "groups"),
            ],
            "Tests of whole terms": whole._whole_terms(record),
            f"Outcomes by {setting}": whole._by_arms(record, "means"),
            f"Every pair of {setting}s": whole._by_arms(record, "contrasts")
            if wording.several_arms
            else (),
            "Confounding of mediator and outcome": whole._confounding(record)
            if wording.mediators
            else (),
            "Methods": [html.paragraph(text.methods_text(record)), html.facts(short._facts)],
            "How the rows were split": _split(record),
            "Table 1": [
                html.paragraph(f"{table1._title}. {table1._closing}"),
                html.table(table1._tables[0]),
            ],
            "Missing values": _missing(record),
            "Balance": _balance(record),
            "Every estimate": whole._tables(full) if full._tables != short._tables else (),
            "The specification in full": [
                html.facts(every_formula(record)),
                html.preformatted(str(record.check)),
                html.notes([line for line in notes_of(record) if line not in at_a_glance(notes)]),
            ],
            "To reproduce this": _provenance(record),
        }
        if wording.treatment:
            table = record.effects()
            opening = finding(table[~table["estimator"].isin(record.hidden)], wording, level, notes)
        else:
            reading = reading_of(record.study)
            opening = regression_finding(regression_table(record), reading, level, notes)
        page = html.page(wording.title, opening, sections)
    return write_atomically(path, page)


def _leading_plot(record: ShardedRecord) -> str:
    wording = record.study.wording
    if wording.mediators and wording.estimand:
        return "effects"
    return "estimates" if wording.treatment else "coefficients"


def _split(record: ShardedRecord) -> Iterator[str]:
    yield html.facts([text.shards_fact(record)])
    yield html.paragraph(
        "Levels, knots, families and times were settled once, and every shard was analysed with "
        "them. Curves and the figures of overlap, imputations and fit need all the rows in memory, "
        "and are left out. The report of a random sample has them."
    )


def _missing(record: ShardedRecord) -> Iterator[str]:
    if record.study.structure.incomplete:
        table = tables.missingness(record)
        patterns = table.index[table["by"] == "pattern"]
        yield html.table(grids.named_grid(table.drop(patterns[whole._MOST_PATTERNS :])))
        if len(patterns) > whole._MOST_PATTERNS:
            yield html.paragraph(f"These are the commonest of {len(patterns):,} patterns.")


def _balance(record: ShardedRecord) -> Iterator[str]:
    with suppress(SpecError):
        if len(balance := tables.balance(record)):
            drawn = weighting.love(balance, record.first(None)[0], None, whole._MOST_COVARIATES)
            yield html.figure(drawn, whole._caption(record, "balance"))


def _provenance(record: ShardedRecord) -> Iterator[str]:
    options, spec = record.options, record.spec
    learned = any(each.plan.learned for each in record.estimations.values())
    yield html.facts([("Seed", str(options.seed)), ("Versions", narrative.versions(learned))])
    arguments = options.arguments()
    if not record.study.structure.treatments:
        arguments = {k: v for k, v in arguments.items() if k not in whole._OF_EFFECTS}
    if record.shard_rows is not None:
        arguments["shard_rows"] = record.shard_rows
    yield html.preformatted(narrative.call(repr(spec), list(spec.context), arguments))
    papers = (options.methods[label].paper for label in record.estimations)
    yield html.references(narrative.references(papers))
