"""Delayed entry: which estimators allow for it, what they then mean, and when to doubt them."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.estimators import ESTIMATORS
from cmformula.effects.target import Target
from cmformula.questions.survival import rules
from cmformula.questions.survival.times import cells_of
from cmformula.spec.structure import Structure
from cmformula.spec.surv import entry_names
from cmformula.spec.survival import Survival
from cmformula.study.study import Study
from cmformula.support.errors import Gravity, Note, SpecError, counted, listing
from cmformula.tables.cox_model import CoxModel
from cmformula.tables.sample import Block

DEFAULT_ESTIMATORS = ("IPW", "gformula")


def _of_kind(target: Target, kind: str) -> tuple[str, ...]:
    return tuple(name for name in target.effects if ESTIMATORS[name].survival == kind)


def without_augmenting(survival: Survival, target: Target) -> Target:
    """AIPW's weights undo censoring, but not the loss of those whose event came before entry."""
    if survival.delayed and target.estimators == Target().estimators:
        return replace(target, estimators=DEFAULT_ESTIMATORS)
    check_not_augmented(survival, target)
    return target


def check_not_augmented(survival: Survival, target: Target) -> None:
    if survival.delayed and _of_kind(target, "augmented"):
        raise SpecError(
            "AIPW does not allow for delayed entry, and so neither does DR with a treatment. Use "
            "gformula, IPW or regression, by a method such as FI or IPCW."
        )


def _entry(structure: Structure) -> str:
    assert structure.surv is not None and structure.surv.entry is not None
    return structure.surv.entry.text


def entry_fact(study: Study) -> str:
    survival = study.structure.survival
    assert survival.entries is not None
    first, last = survival.origin, survival.entries.max()
    span = f"runs from {first:g} to {last:g}" if last > first else f"is {first:g}"
    text = f"rows are at risk after {_entry(study.structure)}, which {span}"
    if study.target.effects and study.target.measure != "hazard":
        text += f"; risks are of those free of the event at {first:g}"
    return text


def entry_sentences(study: Study, curves: Collection[str]) -> list[str]:
    survival = study.structure.survival
    if survival.entries is None:
        return []
    found = [
        f"Each row was at risk only after its entry ({_entry(study.structure)}), which was assumed "
        "uninformative in the same way as censoring."
    ]
    if curves:
        found.append(f"Estimates are conditional on being event-free at {survival.origin:g}.")
    if "standardised" in curves:
        found.append("Predictions were averaged over the covariates of those who entered.")
    return found


def formula_notes(structure: Structure) -> list[Note]:
    """An assumed formula holds the entry, but the user's own may not."""
    if not structure.entry_terms:
        return []
    names = set(entry_names(structure.outcome))
    lacking = [
        formula.response
        for formula in structure.confounders
        if formula.response in structure.incomplete and not names.issubset(formula.variables)
    ]
    if not lacking:
        return []
    terms = " + ".join(node.text for node in structure.entry_terms)
    text = (
        "Those who enter late have survived until then, so their covariates differ. Add "
        f"{terms} to the formula for {listing(lacking)}, or FI and SMC may be biased."
    )
    return [Note(text, code="entry-not-in-formula", serious=True)]


def risk_notes(study: Study) -> list[Note]:
    survival, target, notes = study.structure.survival, study.target, []
    if survival.delayed and target.estimators == DEFAULT_ESTIMATORS:
        text = (
            "AIPW does not allow for delayed entry, so gformula stands in its place. It is not "
            "doubly robust: the outcome formula must be right."
        )
        notes.append(Note(text, code="no-aipw-with-entry"))
    if survival.delayed and _of_kind(target, "weighted"):
        text = (
            "IPW and Hajek balance the arms as they entered, and take entry and censoring to be "
            "unrelated to risk within an arm. Prefer gformula if they depend on the covariates, "
            "or if many had the event before they could enter."
        )
        if target.layout.dose:
            given = "" if target.layout.shifted else " given the dose"
            text = (
                "IPW and Hajek weight the rows as they entered, and take entry and censoring to be "
                f"unrelated to risk{given}. Prefer gformula if that is in doubt."
            )
        notes.append(Note(text, code="kaplan-meier-entry"))
    if target.effects and target.measure == "rmst" and survival.origin > 0:
        text = (
            f"Restricted means count from time 0, and take everyone to reach {survival.origin:g}. "
            "Subtract that from the entry and the exit to count from there, which changes a ratio "
            "but not a difference."
        )
        notes.append(Note(text, code="restricted-mean-origin"))
    return notes


def _thin_until(
    survival: Survival, own: Array, end: float, fewest: int
) -> tuple[float, int] | None:
    """If fewer than `fewest` of these rows are at risk for long or at anyone's event, while others
    are yet to enter: the entry that ends that, and the least number at risk."""
    assert survival.entries is not None
    entries = np.sort(survival.entries[own])
    times = np.unique(np.concatenate([survival.entries, survival.distinct, [end]]))
    times = times[(times > survival.origin) & (times <= end)]
    at_risk = survival.followed(own, times)
    most_later = np.maximum.accumulate(at_risk[::-1])[::-1]
    thin = (at_risk < fewest) & ((most_later >= fewest) | (times <= entries[:fewest][-1]))
    struck = thin & np.isin(times, survival.times[survival.causes > 0])
    lasting = np.diff(times, prepend=survival.origin)[thin].sum()
    if not struck.any() and lasting <= rules.THIN_TIME_SHARE * (end - survival.origin):
        return None
    return float(times[thin][-1]), int(at_risk[struck if struck.any() else thin].min())


def about_early_risk_sets(
    study: Study, target: Target, model: CoxModel, rows: Array
) -> Iterator[Note]:
    """One event among a few rows moves the whole later curve, and none is seen among no rows."""
    structure, survival = study.structure, study.structure.survival
    if survival.entries is None or not survival.delayed:
        return
    end = max(filter(None, target.layout.times))
    cells = [("", rows, rules.THIN_RISK_SET, target.effects)]
    if weighted := _of_kind(target, "weighted"):
        for cell, own in cells_of(structure, target.layout, rows):
            cells.append((f" where {cell}", own, rules.THIN_RISK_SET, weighted))
    if model.strata > 1 and (standardised := _of_kind(target, "standardised")):
        known = study.sample.split(rows, model.strata_variables)[0]
        strata = model.stratum(Block(study.sample, known, keep=False))
        for stratum in np.unique(strata):
            cells.append((" in a stratum", known[strata == stratum], 1, standardised))
    found = [
        (*thin, where, names)
        for where, own, fewest, names in cells
        if (thin := _thin_until(survival, own, end, fewest))
    ]
    if not found:
        return
    until = max(time for time, *_ in found)
    _, least, where, _ = min(found, key=lambda each: each[1])
    assert structure.surv is not None
    start = f"{until:.6g}"
    remedy = (
        f"To start later, write pmax({_entry(structure)}, {start}) for the entry, and keep the "
        f"rows with {structure.surv.time.text} > {start}."
    )
    if until >= end:
        remedy = "Choose later times=, or report the numbers at risk."
    hazard = target.measure == "hazard"
    harm = "cumulative hazards are unreliable" if hazard else "all later risks are unreliable"
    yield Note(
        f"Few rows or none are at risk early on, so {harm}. {remedy}",
        code="thin-early-risk-sets",
        serious=not hazard,
        gravity=Gravity.USUAL if hazard or least else Gravity.GRAVE,
        detail=f"the risk set{where} falls to {counted(least, 'row')}.",
        estimators=tuple(dict.fromkeys(name for *_, names in found for name in names)),
    )
