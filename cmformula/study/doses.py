"""What is done to a dose, and whether the data reach that far."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from numbers import Real
from typing import Any

import numpy as np

from cmformula.data.frame import Array, Column, Subset
from cmformula.effects.estimators import weights_rows
from cmformula.effects.layout import Layout
from cmformula.effects.target import Target
from cmformula.formulas.parsing.syntax import quoted
from cmformula.spec.structure import Structure
from cmformula.study import rules
from cmformula.study.roles import Roles
from cmformula.support.errors import DataError, Note, SpecError, counted, listing

AS_OBSERVED = "as observed"


def refuse_dose_options(structure: Structure, target: Target) -> None:
    if target.shift is None and not target.at:
        return
    reason = "there is no treatment. Leave it out, or give a treatment formula."
    if structure.treatments:
        reason = (
            f"{structure.a!r} has arms. Leave it out, or if {structure.a!r} is a quantity, write "
            f"as.numeric({quoted(structure.a)}) ~ ..."
        )
    raise SpecError(f"{'at' if target.at else 'shift'}= needs a dose, and {reason}")


def layout_of(structure: Structure, target: Target, roles: Roles) -> Layout:
    assert structure.frame is not None
    a, column = structure.a, structure.frame[structure.a]
    _check_options(a, target, roles)
    low, high = column.ends
    seen = f"{a} was observed from {low:.6g} to {high:.6g}"
    if target.at:
        if beyond := [dose for dose in target.at if not low <= dose <= high]:
            raise DataError(
                f"at= asks for {listing(spelt(beyond))}, but {seen}. Choose doses in that range."
            )
        layout = at_doses(target.at, _reference(target.at, roles.reference))
    else:
        shift = target.shift or 1.0
        arms = AS_OBSERVED, f"{shift:+.10g}"
        layout = Layout(arms, values=(0.0, shift), dose=True, shifted=True)
        if target.effects and (share := _beyond(column, shift)) > rules.DOSE_BEYOND_REFUSED:
            raise DataError(
                f"A shift of {shift:g} takes {share:.0%} of the rows to a dose that nobody had: "
                f"{seen}. Give another shift=, or some doses with at=."
            )
    _check_defined(structure, layout)
    return layout


def at_doses(doses: Sequence[float], reference: int = 0) -> Layout:
    return Layout(spelt(doses), reference, values=tuple(doses), dose=True)


def spelt(doses: Sequence[float]) -> tuple[str, ...]:
    short = tuple(f"{dose + 0.0:.10g}" for dose in doses)
    return short if len(set(short)) == len(short) else tuple(map(repr, doses))


def _check_options(a: str, target: Target, roles: Roles) -> None:
    if target.shift is not None and target.at:
        raise SpecError(
            "shift= moves everyone's own dose, and at= gives everyone the same. Give one of them."
        )
    if target.estimand != "ATE":
        raise SpecError(
            f"The {target.estimand} needs arms, and {a!r} is a dose, whose effect is for everyone. "
            "Leave out estimand=. For some of the rows, use by= or subset=."
        )
    if target.trim is not None:
        raise SpecError(
            f"trim= bounds the chance of an arm, and {a!r} is a dose. Leave it out. A smaller "
            "shift= has milder weights."
        )
    if roles.treated is not None:
        raise SpecError(f"treated= names an arm, and {a!r} is a dose. Use shift= or at=.")
    if roles.reference is not None and not target.at:
        raise SpecError(
            "A shift is compared with the doses as they were. Leave out reference=, or give some "
            "doses with at=."
        )
    if "TMLE" in target.estimators:
        raise SpecError("TMLE does not take a dose. Use AIPW, which is doubly robust too.")


def _reference(doses: tuple[float, ...], given: Any) -> int:
    if given is None:
        return 0
    if isinstance(given, str) and given in spelt(doses):
        return spelt(doses).index(given)
    if isinstance(given, Real) and not isinstance(given, bool) and given in doses:
        return doses.index(given)
    raise SpecError(
        f"reference={given!r} is not among the doses of at=, {listing(spelt(doses))}. Add it there."
    )


def _check_defined(structure: Structure, layout: Layout) -> None:
    frame, a = structure.frame, structure.a
    assert frame is not None
    design = structure.designs(structure.outcome)
    nodes = design.computed_from({a})
    if not nodes:
        return
    rows = np.flatnonzero(frame.observed_in({name for node in nodes for name in node.variables}))
    for arm, name in enumerate(layout.arms):
        some = Subset(frame, rows)
        some.filled[a] = layout.doses(frame.values(a)[rows], arm)
        for node in design.undefined(some, {a}):
            asked = f"once {a} is shifted by" if layout.shifted else f"at {a} ="
            raise DataError(
                f"{node.text} is undefined in some rows {asked} {name}. Change that term, or ask "
                "for other doses."
            )


def _beyond(column: Column, shift: float) -> float:
    (low, high), moved = column.ends, column.observed + shift
    slack = 1e-9 * (high - low)
    return float(((moved < low - slack) | (moved > high + slack)).mean())


def support_notes(structure: Structure, target: Target) -> Iterator[Note]:
    """Where the doses that are asked about are not among those that were seen."""
    frame, a, layout = structure.frame, structure.a, target.layout
    assert frame is not None
    column = frame[a]
    if layout.shifted:
        yield from _about_shift(column, a, target)
        return
    among = {"": column.observed}
    for level, group in zip(layout.levels, layout.groups[1:]):
        inside = (frame.values(str(layout.by)) == level) & ~column.missing
        among[f" where {layout.by} = {group}"] = column.values[inside]
    reach = rules.DOSE_NEARBY * column.observed.std()
    for where, seen in among.items():
        few = [
            name
            for name, dose in zip(layout.arms, layout.values)
            if (abs(seen - dose) <= reach).sum() < rules.DOSE_NEARBY_ROWS
            or not seen.min() <= dose <= seen.max()
        ]
        if few:
            text = (
                f"Few rows{where} had a dose near {a} = {listing(few)}, so the mean there rests on "
                "the curve's assumed shape. Prefer doses that more rows had."
            )
            yield Note(text, code="dose-outside-support", serious=True)
            return


def _about_shift(column: Column, a: str, target: Target) -> Iterator[Note]:
    shift = target.layout.values[1]
    share, end = _beyond(column, shift), column.ends[shift > 0]
    if share > rules.DOSE_BEYOND_NOTED:
        text = (
            f"The shift takes {share:.0%} of the rows beyond {a} = {end:.6g}, to doses "
            "that nobody had. The outcome formula extrapolates to them."
        )
        if weights_rows(target):
            text += " Weighting alone cannot, so IPW and Hajek miss those rows' part of the effect."
        serious = bool(share > rules.DOSE_BEYOND_SERIOUS)
        yield Note(text, code="dose-outside-support", serious=serious)
    seen, moved = np.sort(column.observed), column.observed + shift
    moved = moved[(seen[0] < moved) & (moved < seen[-1])]
    above = np.searchsorted(seen, moved)
    gaps = np.minimum(seen[above] - moved, moved - seen[above - 1])
    share = (gaps > rules.DOSE_NEARBY * seen.std()).sum() / len(seen)
    if share > rules.DOSE_BEYOND_SERIOUS:
        text = (
            f"The shift takes {share:.0%} of the rows into a gap between the values of {a} that "
            "were seen. Their outcomes are interpolated."
        )
        yield Note(text, code="dose-outside-support", serious=True)


def about_copies(structure: Structure) -> Iterator[Note]:
    """A column that was computed from the dose stays as it is when the dose is changed."""
    frame, a = structure.frame, structure.a
    assert frame is not None
    for name in structure.outcome.variables:
        rows = np.flatnonzero(frame.observed_in([a, name]))
        rows = rows[:: len(rows) // rules.DOSE_COPY_MOST_ROWS + 1]
        doses, values = frame.values(a)[rows], frame.values(name)[rows]
        if (
            name == a
            or len(rows) < rules.DOSE_COPY_FEWEST_ROWS
            or np.ptp(doses) * np.ptp(values) == 0
        ):
            continue
        steps = np.diff(values[np.argsort(doses, kind="stable")])
        turns = np.count_nonzero(np.diff(np.sign(steps[steps != 0])))
        tied = np.diff(np.sort(doses)) == 0
        if turns <= rules.DOSE_COPY_TURNS and not steps[tied].any() and _varies_widely(values):
            text = (
                f"{name} is a function of {a}, but it is held fixed when {a} is changed, so part "
                f"of the effect is lost. Write it as a term in {a}, such as I({quoted(a)}^2)."
            )
            yield Note(text, code="copy-of-dose", serious=True, subject=name)


def _varies_widely(values: Array) -> bool:
    """A value or two that stand apart would be a function of anything."""
    return len(values) - np.unique(values, return_counts=True)[1].max() > rules.REFUSED_ARM_ROWS


def dose_size_notes(
    doses: Column, name: str, clusters: Array | None, among: Array | bool = True, where: str = ""
) -> list[Note]:
    """A slope is learnt from the rows that differ from the commonest dose. `among` marks the rows
    of a group, which `where` describes."""
    inside = ~doses.missing & among
    values, counts = np.unique(doses.values[inside], return_counts=True)
    if len(values) < 2 or inside.sum() <= rules.REFUSED_ARM_ROWS:
        raise DataError(
            f"{name} takes {counted(len(values), 'value')} in {counted(inside.sum(), 'row')}"
            f"{where}, too few to show its effect. Merge levels, or leave those rows out."
        )
    inside &= doses.values != values[counts.argmax()]
    count = int(inside.sum()) if clusters is None else len(np.unique(clusters[inside]))
    if count >= rules.SMALL_ARM:
        return []
    text = (
        f"With {name} varying in only {counted(count, 'row' if clusters is None else 'cluster')}"
        f"{where}, the standard errors are rough."
    )
    return [Note(text, code="small-arm", serious=True)]
