"""A time to an event made ready for comparing risks: the times of comparison, and their checks."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cmformula.data.frame import Array
from cmformula.data.times import Days, matched
from cmformula.effects.estimators import ESTIMATORS
from cmformula.effects.layout import Layout
from cmformula.effects.target import Target
from cmformula.spec.structure import Structure
from cmformula.spec.survival import Survival
from cmformula.study import rules
from cmformula.support.errors import DataError, Gravity, Note, SpecError, listing

Cell = tuple[str, Array]  # an arm, or an arm within a group: in words, and its rows


def check_target(target: Target) -> None:
    """Refuse options that do not go with the effect on a time to an event."""
    for name in target.effects:
        if not ESTIMATORS[name].survival:
            able = [label for label, estimator in ESTIMATORS.items() if estimator.survival]
            raise SpecError(f"{name} does not take a time to an event. Use {listing(able)}.")
    if target.scale == "odds_ratio" and target.measure not in (None, "risk"):
        raise SpecError("An odds ratio compares risks. Use measure='risk', or scale='ratio'.")


def cells_of(structure: Structure, layout: Layout, rows: Array) -> Iterator[Cell]:
    """Each arm among `rows`, and then each within each group, as far as they are known. A dose's
    arms share their rows, so it has one cell in each group."""
    frame, a = structure.frame, structure.a
    assert frame is not None
    groups = [rows, *(rows[frame.values(str(layout.by))[rows] == v] for v in layout.levels)]
    for group, inside in enumerate(groups):
        for arm, value in enumerate(layout.values[:1] if layout.dose else layout.values):
            if len(own := inside if layout.dose else inside[frame.values(a)[inside] == value]):
                yield cell_name(a, layout, group, arm), own


def cell_name(a: str, layout: Layout, group: int, arm: int) -> str:
    within = f"{layout.by} = {layout.groups[group]}"
    if layout.dose:
        return within if group else f"{a} = any dose"
    return f"{a} = {layout.arms[arm]}" + (f" and {within}" if group else "")


def with_times(structure: Structure, target: Target) -> Target:
    """The target with its measure, and its times in the layout. Hazards are compared by ratio, and
    by default over the whole follow-up."""
    survival, measure = structure.survival, target.measure or "risk"
    target = replace(
        target, measure=measure, scale="ratio" if measure == "hazard" else target.scale
    )
    rows, last = np.arange(len(survival.times)), float(survival.distinct[-1])
    cells = list(cells_of(structure, target.layout, rows))
    if target.times:
        times = _asked(structure, target.times)
    else:
        times = (last if measure == "hazard" else _default(survival, cells),)
    target = replace(target, layout=replace(target.layout, times=times))
    if target.effects:  # DR reports one all the same, and checks for itself
        check_followed(structure, target, rows, "row")
    return target


def _asked(structure: Structure, times: tuple[float, ...]) -> tuple[float, ...]:
    """The user's times, as the data have them if they differ only by rounding."""
    survival, last = structure.survival, float(structure.survival.distinct[-1])
    if isinstance(times[0], Days) and survival.unit != "days":
        raise SpecError(
            "times= holds a duration, but the time in Surv() is a number whose unit is not known. "
            "Give times= as numbers in that unit."
        )
    found = np.unique(matched(np.array(times), survival.distinct))
    if found[-1] > last:
        asked, end = _told_apart(found[-1], last)
        raise DataError(
            f"times={asked} is beyond the follow-up, which ends at {end}. Give a time in "
            f"{survival.unit or 'the units of the data'}, within that."
        )
    if survival.entries is not None and found[0] <= survival.origin:
        raise DataError(
            f"times={found[0]:g} is not after the first entry, at {survival.origin:g}. Give times "
            "on the scale of the entry and the exit, such as ages, and not as time since entry."
        )
    return tuple(found.tolist())


def _told_apart(later: float, earlier: float) -> tuple[str, str]:
    """Both as text. The earlier is never rounded up beyond a tie, so that it serves as `times`."""
    short = f"{earlier:g}"
    return f"{later:.9g}", short if float(short) <= earlier else f"{earlier:.9g}"


def _default(survival: Survival, cells: list[Cell]) -> float:
    """A round time, by which there has been an event if that can be."""
    reach = min(
        np.quantile(survival.times[rows], 1 - rules.FOLLOWED_SHARE, method="lower")
        for _, rows in cells
    )
    first = survival.times[(survival.causes == 1) & (survival.times > 0)].min(initial=np.inf)
    if reach < first:
        return float(min(first, survival.distinct[-1]))
    for digits, least in ((1, rules.ROUNDED_TIME_SHARE * reach), (2, 0)):
        unit = 10.0 ** (math.floor(math.log10(reach)) + 1 - digits)
        rounded = float(f"{math.floor(reach / unit + 1e-9) * unit:.{digits}g}")
        if max(least, first) <= rounded <= reach:
            return rounded
    return float(reach)


def check_followed(structure: Structure, target: Target, rows: Array, which: str) -> None:
    """After an arm's last row is censored, nothing is known of its curve."""
    if target.measure == "hazard":
        return
    survival, time = structure.survival, max(filter(None, target.layout.times))
    for cell, own in cells_of(structure, target.layout, rows):
        last = own[survival.order[own].argmax()]
        if survival.times[last] < time and not survival.causes[last]:
            asked, end = _told_apart(time, survival.times[last])
            raise DataError(
                f"Time {asked} is beyond the follow-up where {cell}: the last such {which} is "
                f"censored at {end}. Choose earlier times=."
            )


def time_notes(structure: Structure, target: Target) -> list[Note]:
    notes, kinds = [], {ESTIMATORS[name].survival for name in target.effects}
    if "weighted" in kinds and not structure.survival.delayed:
        text = (
            "The weighted Kaplan-Meier curves of IPW and Hajek take censoring to be unrelated to "
            "risk within an arm. AIPW and gformula let it depend on the covariates."
        )
        gravity = Gravity.ROUTINE if structure.censoring is None else Gravity.USUAL
        if structure.dose:
            given = "even through the dose" if target.layout.shifted else "given the dose alone"
            text = (
                f"IPW and Hajek take censoring to be unrelated to risk, {given}. gformula lets it "
                "depend on the dose and the covariates."
            )
        notes.append(Note(text, code="kaplan-meier-censoring", gravity=gravity))
    if target.times and not target.effects:
        text = "Coefficients do not come by time. For times=, add an estimator such as gformula."
        notes.append(Note(text, code="unused-argument", serious=True))
    if target.times and target.effects:
        notes += _about_near_misses(structure.survival, target)
    return notes


def _about_near_misses(survival: Survival, target: Target) -> list[Note]:
    """A heap of events just after a time was probably meant to be at it."""
    events = survival.times[survival.causes > 0]
    for time in filter(None, target.layout.times):
        late = events[events > time] / time - 1
        near = late <= rules.NEAR_TIME
        if near.sum() > max(
            rules.FEW_NEAR_EVENTS,
            (~near & (late <= rules.NEAR_TIME_WINDOW * rules.NEAR_TIME)).sum(),
        ):
            text = (
                f"{near.sum():,} events come within {rules.NEAR_TIME * time:.1g} after time "
                f"{time:g}, so they do not count by then. If they are meant to, round the times in "
                "the data."
            )
            return [Note(text, code="near-tied-times", serious=True)]
    return []
