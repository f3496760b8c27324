"""Reasons to doubt an analysis of a time to an event."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.contrasts import Quantities
from cmformula.effects.estimators import ESTIMATORS, uses_outcome_model
from cmformula.effects.layout import OVERALL
from cmformula.effects.survival.means import cut_short, without_events
from cmformula.effects.survival.proportionality import drifts
from cmformula.effects.survival.rows import Predicted, censoring_of, outcome_of
from cmformula.effects.target import Target
from cmformula.estimation import rules
from cmformula.formulas.parsing.syntax import quoted
from cmformula.inference.rubin import Inference
from cmformula.questions.survival.entry import about_early_risk_sets
from cmformula.questions.survival.strata import about_small_strata
from cmformula.questions.survival.times import cell_name, cells_of, check_followed
from cmformula.study.study import Findings, Study
from cmformula.support.errors import Gravity, Note, counted, listing
from cmformula.tables.analysis import Analysis
from cmformula.tables.cox_fit import CoxFit
from cmformula.tables.sample import Block
from cmformula.tables.table import rows_of


def about_risks(found: Findings) -> Iterator[Note]:
    """It raises if this method's rows are not followed for long enough."""
    study, target, analysis, quantities, joint, _ = found
    rows, kinds = (
        rows_of(analysis.table),
        {ESTIMATORS[name].survival: name for name in target.effects},
    )
    check_followed(study.structure, target, rows, "complete row")
    yield from _about_events(study, target, analysis, rows)
    yield from about_early_risk_sets(study, target, outcome_of(analysis).model, rows)
    yield from _about_range(target, quantities, joint)
    if target.measure == "hazard":
        yield from _about_hazards(target, analysis, quantities, joint)
    if modelled := tuple(name for kind, name in kinds.items() if kind != "weighted"):
        yield from _about_strata(study, target, outcome_of(analysis), rows, modelled)
    if "augmented" in kinds:
        yield from _about_censoring(study, target, analysis, kinds["augmented"])


def about_cox_model(found: Findings) -> Iterator[Note]:
    study, target, fit = found.study, found.target, outcome_of(found.analysis)
    yield from _about_drift(study, target, fit)
    yield from _about_ties(study, target)
    if uses_outcome_model(target):
        rows = rows_of(found.analysis.table)
        yield from _about_sparseness(study, fit, rows)
        yield from about_small_strata(study, target, fit.model, rows)


class _FollowUp:
    """What other times of comparison would find, so that only those that help are advised."""

    def __init__(self, study: Study, target: Target, rows: Array) -> None:
        survival, layout = study.structure.survival, target.layout
        self._survival, self._hazard = survival, target.measure == "hazard"
        self.cells = dict(cells_of(study.structure, layout, rows))
        self.events = {
            cell: np.sort(survival.times[own[survival.causes[own] == 1]])
            for cell, own in self.cells.items()
        }
        every = [own for _, own in cells_of(study.structure, layout, study.sample.rows)]
        self.latest = float(survival.distinct[-1])
        for own in () if self._hazard else (*self.cells.values(), *every):
            last = own[survival.order[own].argmax()]
            if not survival.causes[last]:
                self.latest = min(self.latest, survival.times[last])

    def time_of_event(self, cell: str, count: int) -> float:
        """When the cell has had so many events."""
        events = self.events.get(cell, ())
        return float(events[count - 1]) if len(events) >= count else np.inf

    def well_followed_until(self, cell: str) -> float:
        """After it, few rows are left, and fewer than have been censored."""
        own = self.cells[cell]
        times, censored = self._survival.times[own], self._survival.causes[own] == 0
        distinct = np.unique(times)
        left = len(times) - np.searchsorted(np.sort(times), distinct, side="right")
        lost = np.searchsorted(np.sort(times[censored]), distinct, side="right")
        few = left < np.minimum(rules.FEW_AT_RISK, lost)
        return np.inf if self._hazard else float(distinct[few].min(initial=np.inf))


def _about_no_events(study: Study, target: Target, follow_up: _FollowUp, none: Array) -> Note:
    layout, (group, time, arm) = target.layout, np.argwhere(none)[0]
    cell = cell_name(study.structure.a, layout, group, arm)
    fate = (
        "its standard error is too small"
        if target.scale == "difference" or target.measure == "rmst"
        else "a ratio with it is undefined"
    )
    helps = follow_up.time_of_event(cell, 1) <= follow_up.latest
    remedy = "Choose later times=, or report the counts." if helps else "Report the counts."
    text = f"No row with {cell} has the event by time {layout.times[time]:g}, so {fate}. {remedy}"
    return Note(
        text, code="no-events", serious=True, gravity=Gravity.GRAVE, estimators=target.effects
    )


def _about_events(study: Study, target: Target, analysis: Analysis, rows: Array) -> Iterator[Note]:
    survival, times = study.structure.survival, np.array(target.layout.times, float)
    follow_up, none = _FollowUp(study, target, rows), without_events(analysis, target)
    if none.any():
        yield _about_no_events(study, target, follow_up, none)
    cells = follow_up.cells
    events = {cell: int((follow_up.events[cell] <= times[0]).sum()) for cell in cells}
    until = min(follow_up.latest, *map(follow_up.well_followed_until, cells))
    few = [cell for cell in cells if 0 < events[cell] < rules.FEW_EVENTS]
    later = all(follow_up.time_of_event(cell, rules.FEW_EVENTS) <= until for cell in few)
    for cell in few:
        remedy = "Choose later times=." if later else "Report the counts beside them."
        which = "An arm"
        if target.layout.dose:
            which = "A group" if target.layout.by else "The sample"
        text = f"{which} has few events, so its intervals are rough. {remedy}"
        detail = f"it has {counted(events[cell], 'event')} by time {times[0]:g} where {cell}."
        yield Note(text, code="few-events", serious=True, detail=detail, estimators=target.effects)
    earlier = until > 0 and all(
        follow_up.time_of_event(cell, 1) <= until for cell in cells if events[cell]
    )
    for cell, own in cells.items():
        if times[-1] > follow_up.well_followed_until(cell):
            remedy = "Choose earlier times=." if earlier else "Report the numbers at risk."
            text = f"Few rows are followed that long, so intervals are rough. {remedy}"
            followed = int(survival.followed(own, times[-1:])[0])
            detail = f"{counted(followed, 'row')} reached time {times[-1]:g} where {cell}."
            yield Note(
                text, code="few-at-risk", serious=True, detail=detail, estimators=target.effects
            )


def _about_hazards(
    target: Target, analysis: Analysis, quantities: Quantities, joint: Inference
) -> Iterator[Note]:
    """Hazard ratios that are cut short, or lost although their arms have events."""
    layout, none = target.layout, without_events(analysis, target)
    augmented = tuple(n for n in target.effects if ESTIMATORS[n].survival == "augmented")
    for (group, time), end in list(cut_short(analysis).items())[:1] if augmented else ():
        where = f" where {layout.by} = {layout.groups[group]}" if group else ""
        text = (
            f"So few rows are followed until time {layout.times[time]:g} that {augmented[0]}'s "
            "hazards leave out the end of the follow-up. Choose earlier times=."
        )
        yield Note(
            text,
            code="hazards-cut-short",
            serious=True,
            detail=f"they stop at time {end:g}{where}.",
            estimators=augmented,
        )
    lost = np.isnan(joint.estimate[: quantities.count]).reshape(quantities.shape)
    lost &= ~none & ((~none).sum(axis=-1, keepdims=True) > 1)
    for name, own in zip(target.effects, lost):
        for group, time, _ in np.argwhere(own)[:1]:
            where = f" where {layout.by} = {layout.groups[group]}" if group else ""
            text = (
                f"{name} has no hazard ratio{where} by time {layout.times[time]:g}: there are too "
                "few events to fit it, and its hazards there should not be reported either. "
                "Compare risks, with measure='risk'."
            )
            yield Note(
                text,
                code="undefined-hazard-ratio",
                serious=True,
                gravity=Gravity.GRAVE,
                estimators=(name,),
            )


def _about_range(target: Target, quantities: Quantities, joint: Inference) -> Iterator[Note]:
    layout = target.layout
    means = joint.estimate[quantities.size - quantities.count :].reshape(quantities.shape)
    tops: dict[str, Array | float] = {"risk": 1.0, "rmst": np.array(layout.times, float)[:, None]}
    top = tops.get(str(target.measure), np.inf)
    outside = ((means < -1e-6) | (means > top * (1 + 1e-6)))[: len(target.effects)]
    for name, group, time, arm in np.argwhere(outside)[:1]:
        where = "" if layout.groups[group] == OVERALL else f" in group {layout.groups[group]}"
        text = "An estimate is outside its possible range. Compare with gformula and Hajek."
        detail = (
            f"{target.effects[name]} gives {means[name, group, time, arm]:.4g} for arm "
            f"{layout.arms[arm]}{where} at time {layout.times[time]:g}."
        )
        yield Note(
            text,
            code="estimate-out-of-range",
            serious=True,
            detail=detail,
            estimators=(target.effects[name],),
        )


def _about_drift(study: Study, target: Target, fit: CoxFit) -> Iterator[Note]:
    """AIPW outlives a wrong outcome model, but the missing values are weighed by that model too."""
    if (key := (fit, "drifts")) not in fit.run.kept:
        fit.run.kept[key] = drifts(fit)
    treatments, tests = study.structure.treatments, fit.run.kept[key]
    resting = [n for n in target.effects if ESTIMATORS[n].survival == "standardised"]
    if "regression" in target.estimators:
        resting.append("regression")
    own = [
        test
        for test in tests
        if test.variables == treatments and test.p_value < rules.PROPORTIONALITY_P_VALUE
    ]
    for test, a in zip(own, treatments):
        remedy = f"Write strata({quoted(a)}) for {a} in the outcome formula, and compare risks."
        if study.structure.dose:
            remedy = "Compare the risks by IPW, at several times=."
        text = f"The hazard ratio of {a} changes with time, so no one ratio describes it. {remedy}"
        marked = target.estimators if target.measure == "hazard" else tuple(resting)
        yield Note(
            text,
            code="changing-hazard-ratio",
            serious=bool(marked),
            detail=f"the test gives {_p(test.p_value)}.",
            estimators=marked,
        )
    others = [
        t
        for t in tests
        if t not in own and t.p_value < rules.PROPORTIONALITY_P_VALUE / max(len(tests) - 1, 1)
    ]
    if others:
        worst = min(others, key=lambda test: test.p_value)
        text = (
            "The hazards are not proportional in some terms of the outcome formula. Put a factor "
            f"in strata(){', or prefer AIPW to gformula' if _augmentable(study) else ''}."
        )
        detail = f"they are {listing(test.term for test in others)} ({_p(worst.p_value)})."
        yield Note(text, code="non-proportional-hazards", detail=detail)


def _augmentable(study: Study) -> bool:
    structure = study.structure
    return bool(structure.treatments) and not (structure.survival.delayed or structure.dose)


def _p(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


def _about_ties(study: Study, target: Target) -> Iterator[Note]:
    """Efron's rule is an approximation. Of the risks, only gformula's rest on it alone."""
    resting = [
        name
        for name in target.estimators
        if name == "regression"
        or target.measure == "hazard"
        or ESTIMATORS[name].survival == "standardised"
    ]
    survival = study.structure.survival
    at_risk = np.maximum(survival.at_risk[::2], 1)
    events = np.bincount(survival.ranks, survival.causes == 1)
    share = events @ (np.maximum(events - 1, 0) / at_risk) / events.sum()
    if resting and share > rules.COARSE_TIES:
        remedy = "Use finer times, if the data have them."
        if _augmentable(study):
            remedy = "Compare risks by AIPW, which do not suffer from it."
        text = (
            "The times are so coarse that Efron's rule for ties understates the Cox model's "
            f"effects. {remedy}"
        )
        detail = f"on average {share:.0%} of those at risk share the time of an event."
        yield Note(
            text, code="coarse-times", serious=True, detail=detail, estimators=tuple(resting)
        )


def _about_sparseness(study: Study, fit: CoxFit, rows: Array) -> Iterator[Note]:
    survival = study.structure.survival
    for each, name in zip(fit.every, survival.events):
        events = int((survival.causes[rows] == each.cause).sum())
        which = f" of {survival.status} = {name}" if survival.competing else ""
        if not each.converged and each is not fit:
            text = f"The Cox model{which} did not converge. Merge rare events, or simplify it."
            yield Note(text, code="no-convergence", serious=True, gravity=Gravity.GRAVE)
        elif events < rules.EVENTS_PER_TERM * fit.model.size:
            text = f"The Cox model{which} has few events for its terms. Simplify it if you can."
            detail = f"{counted(events, 'event')} for {counted(fit.model.size, 'coefficient')}."
            yield Note(text, code="few-events-per-term", detail=detail)


def _about_strata(
    study: Study, target: Target, fit: CoxFit, rows: Array, estimators: tuple[str, ...]
) -> Iterator[Note]:
    """A stratum's baseline stays flat once its last row has left, or if it has none."""
    model, sample, survival = fit.model, study.sample, study.structure.survival
    if model.strata == 1 or target.measure == "hazard":
        return
    rows, time = (
        sample.split(rows, model.strata_variables)[0],
        max(filter(None, target.layout.times)),
    )
    block, last = Block(sample, rows, keep=False), np.ones(model.strata, dtype=np.intp)
    np.maximum.at(last, model.stratum(block), survival.order[rows])
    short = (last % 2 == 1) & (np.append(0, survival.distinct)[last // 2] < time)
    a, layout = study.structure.a, target.layout
    strata = [model.stratum(layout.under(block, a, arm)) for arm in range(len(layout.arms))]
    share = max(short[each].mean() for each in strata) if len(rows) else 0
    if share:
        empty = any((last[each] == 1).any() for each in strata)  # at any time
        remedy = "Merge strata." if empty else "Merge strata, or choose earlier times=."
        text = (
            f"Some strata are not followed until time {time:g}, so their risk is taken to stop "
            f"rising, which understates it. {remedy}"
        )
        yield Note(
            text,
            code="strata-not-followed",
            serious=bool(share > rules.UNFOLLOWED_STRATA_SHARE),
            detail=f"they hold {share:.1%} of the rows.",
            estimators=estimators,
        )


def _about_censoring(study: Study, target: Target, analysis: Analysis, name: str) -> Iterator[Note]:
    survival, time = study.structure.survival, max(filter(None, target.layout.times))
    if not (survival.times[survival.causes == 0] < time).any():
        return
    fit = censoring_of(analysis)
    assert fit is not None
    if not fit.converged:
        text = "The censoring model did not converge. Give a shorter one with Spec(censoring=)."
        yield Note(
            text, code="no-convergence", serious=True, gravity=Gravity.GRAVE, estimators=(name,)
        )
    if target.measure == "hazard":  # which weighs each time by the share still uncensored
        return
    chances, reached = np.ones(len(study.sample)), np.searchsorted(survival.distinct, time) + 1
    for part in fit.table:
        at, block = Predicted(fit, part.block), part.block
        hazard = fit.at.cumulative[fit.cells(at.strata, np.array(2 * reached))] * at.risks
        sums = part.unit_sums(np.exp(-hazard).reshape(1, *block.shape))[0]
        chances[block.rows] = sums / part.weights.sum(axis=0)
    if (share := (chances < rules.UNCENSORED_CHANCE).mean()) > rules.EXTRAPOLATED_SHARE:
        text = (
            f"Some rows have almost no chance (under {rules.UNCENSORED_CHANCE}) of being followed "
            f"until time {time:g}, so their risk is extrapolated. Choose earlier times=."
        )
        yield Note(
            text,
            code="heavy-censoring",
            serious=True,
            detail=f"they are {share:.1%} of the rows.",
            estimators=(name,),
        )
