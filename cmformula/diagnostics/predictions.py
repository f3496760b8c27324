"""What was observed of each modelled variable, beside what the law predicts for the same rows.

The rows that show a variable are no fair sample if missingness depends on the outcome, so its own
regression would look wrong on them. It is predicted instead from all else in the row:

    p(v | rest) is proportional to the product of the law's factors that hold v.

A row's other gaps are drawn once from the law. The observed v is then a draw from p(v | rest).
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from cmformula.data.frame import Array
from cmformula.likelihood.fit import LawFit
from cmformula.likelihood.sampler import Sampler
from cmformula.methods.machinery.imputed import copies_of
from cmformula.models.arrays import pick
from cmformula.study.study import Study
from cmformula.tables.fitted import Fitted
from cmformula.tables.model import Model
from cmformula.tables.sample import Block, in_chunks

_POINTS = 48  # of a lattice
_REACH = 4.5  # in normal scores, of a lattice and of a residual
_FEWEST_ROWS, _MOST_ROWS = 500, 5_000
_WORK = 1e6  # densities for one variable, which sets the rows between those bounds


class PredictiveCheck(NamedTuple):
    """`values` and their `chances` have the shape (candidates, rows). A discrete variable's values
    are positions in `levels`.

    `residuals`, randomised quantile residuals after Dunn and Smyth, are standard normal if the law
    is right; unordered levels have none. `shown` counts the rows that these were sampled from."""

    label: str
    family: str
    levels: list[str] | None
    observed: Array
    values: Array
    chances: Array
    residuals: Array | None
    weights: Array
    shown: int


def modelled(study: Study) -> list[str]:
    """A time to an event has its own checks: the curves, and the test of proportionality."""
    structure = study.structure
    outcome = () if study.outcome.family.timed else (structure.y,)
    return list(
        dict.fromkeys(
            (*outcome, *structure.treatments, *structure.mediator_names, *structure.incomplete)
        )
    )


def predictions(study: Study, fit: LawFit, names: Sequence[str]) -> list[PredictiveCheck]:
    """A treatment or outcome that is no factor of the law is predicted by its own model."""
    filled = copies_of(study.sample, list(fit.law.imputed))
    Sampler(fit.law, fit.candidates).draw(fit.theta, np.random.default_rng(0), filled)
    factors: dict[str, Fitted] = {model.name: each for model, each in fit.factors.items()}
    found = []
    for name in names:
        if name in factors:
            own = factors[name]
            users = [each for each in fit.factors.values() if name in each.model.predictors]
        else:
            analysis = study.analysis_of(fit)
            own, users = next(each for each in analysis.fits if each.model.name == name), []
        found.append(_predicted(study, own, users, filled))
    return found


def _predicted(
    study: Study, own: Fitted, users: list[Fitted], filled: dict[str, Array]
) -> PredictiveCheck:
    sample, variable, rng = study.sample, own.model.variable, np.random.default_rng(1)
    name, column = variable.name, sample.frame[variable.name]
    copies = _POINTS if variable.support is None else len(variable.support)
    shown = np.flatnonzero(~column.missing)
    most = int(np.clip(_WORK / (copies * (1 + len(users))), _FEWEST_ROWS, _MOST_ROWS))
    rows = shown if len(shown) <= most else np.sort(rng.choice(shown, most, replace=False))
    parts = []
    for part in in_chunks(rows, copies):
        known = {other: values[part][None] for other, values in filled.items()}
        block = Block(sample, part, known, keep=False)
        candidates = (
            _lattice(own, block) if variable.support is None else _levels(own.model, block, rng)
        )
        block = Block(sample, part, known | {name: candidates}, copies, keep=False)
        with np.errstate(all="ignore"):
            logs = sum(each.model.at(each.theta, block).log_density for each in (own, *users))
        parts.append([candidates, np.reshape(logs, block.shape)])
    values, logs = np.concatenate(parts, axis=-1)
    chances = special.softmax(np.nan_to_num(logs, nan=-1e300, neginf=-1e300), axis=0)
    observed, residuals = column.values[rows], None
    if not variable.family.nominal:
        tied = np.isclose(values, observed, rtol=1e-9, atol=1e-9 * np.ptp(column.support))
        below = np.where(tied, rng.random(len(rows)), values < observed)
        residuals = np.clip(special.ndtri(np.minimum((chances * below).sum(0), 1)), -_REACH, _REACH)
    label, levels = name, None
    if residuals is None or column.kind != "number":
        levels = [column.spell(value) for value in column.support]
        observed, values = (np.searchsorted(column.support, v) for v in (observed, values))
    elif variable.transform:
        label = next(str(f.left) for f in study.structure.formulas if f.response == name)
        observed, values = variable.measure(observed), variable.measure(values)
    numbers = observed, values, chances, residuals, sample.weights[rows]
    return PredictiveCheck(label, variable.family.name, levels, *numbers, len(shown))


def _lattice(own: Fitted, block: Block) -> Array:
    """Even steps across each row's own law, one of them at the observed value. Given the lattice,
    that value follows the density at its points exactly, however coarse they are."""
    variable, at = own.model.variable, own.model.predict(own.theta, block)
    low, high = (at.from_normal(np.full(len(block.rows), end)) for end in (-_REACH, _REACH))
    step, observed = (high - low) / (_POINTS - 1), own.model.response(block)
    if variable.family.counts:
        step = np.maximum(np.ceil(step), 1)
    return variable.decode(low + (observed - low) % step + step * np.arange(_POINTS)[:, None])


def _levels(model: Model, block: Block, rng: np.random.Generator) -> Array:
    """Every level. An ordinal bin of several values offers one of those that were observed in it,
    and in the row's own bin that is the row's."""
    variable, column = model.variable, block.sample.frame[model.name]
    assert variable.support is not None
    shape = len(variable.support), len(block.rows)
    if variable.cuts is None:
        return np.broadcast_to(variable.support[:, None], shape)
    seen = np.sort(column.observed)
    ends = np.concatenate([[0], np.searchsorted(seen, variable.cuts), [len(seen)]])[:, None]
    values, observed = seen[rng.integers(ends[:-1], ends[1:], shape)], column.values[block.rows]
    values[variable.encode(observed).astype(np.intp), np.arange(shape[1])] = observed
    return values


def distribution(found: PredictiveCheck) -> pd.DataFrame:
    """The `observed` and `predicted` shares, of each level or between `low` and `high`. The end
    bins take in the tails."""
    weights = found.weights / found.weights.sum()
    edges = np.arange(len(found.levels) + 1) - 0.5 if found.levels else _edges(found)
    shares = [
        np.bincount(np.searchsorted(edges[1:-1], values.ravel()), mass.ravel(), len(edges) - 1)
        for values, mass in ((found.observed, weights), (found.values, weights * found.chances))
    ]
    table = {"low": edges[:-1], "high": edges[1:], "observed": shares[0], "predicted": shares[1]}
    return pd.DataFrame(table, index=found.levels)


def _edges(found: PredictiveCheck) -> Array:
    observed = found.observed
    drawn = found.values[
        pick(found.chances, np.random.default_rng(2).random(len(observed))), range(len(observed))
    ]
    ends = np.quantile([observed, drawn], [0.003, 0.997], axis=1, method="nearest")
    low, high = (ends.min(), ends.max()) if np.ptp(ends) else (observed.min(), observed.max())
    bins = int(np.clip(np.sqrt(len(observed)), 10, 30))
    step = (high - low) / bins or 1.0
    # Rounded values fall evenly into bins only if those are a whole number of their steps wide.
    distinct = np.unique(observed)
    grain = np.diff(distinct).min(initial=step * bins or 1.0)
    if len(distinct) < len(observed) / 2 and grain > step / 8:
        step = grain * np.ceil(step / grain - 1e-9)
        low = distinct[0] + grain * (np.floor((low - distinct[0]) / grain + 1e-9) - 0.5)
    return low + step * np.arange(max(np.ceil((high - low) / step - 1e-9), 1) + 1)


def departures(found: PredictiveCheck) -> pd.DataFrame:
    """At each `place`, the `gap` from what is expected, and the `margin` that holds 99% of gaps."""
    return _calibration(found) if found.residuals is None else _worm(found)


def _worm(found: PredictiveCheck) -> pd.DataFrame:
    """The residuals' quantiles less the normal ones: van Buuren and Fredriks's worm plot."""
    assert found.residuals is not None
    order = np.argsort(found.residuals)
    weights = found.weights[order] / found.weights.sum()
    size = 1 / (weights @ weights)
    places = np.linspace(-1, 1, 41) * -special.ndtri(np.clip(3 / size, 0.002, 0.2))
    p = special.ndtr(places)
    gaps = np.interp(p, np.cumsum(weights) - weights / 2, found.residuals[order]) - places
    errors = np.sqrt(2 * np.pi * p * (1 - p) / size) * np.exp(places**2 / 2)
    return pd.DataFrame({"place": places, "gap": gaps, "margin": 2.576 * errors})


def _calibration(found: PredictiveCheck) -> pd.DataFrame:
    """The share of events less their mean chance, in groups of like chance. Several levels are
    taken together."""
    first = int(len(found.values) == 2)
    chances, events = (
        found.chances[first:].ravel(),
        (found.values == found.observed)[first:].ravel(),
    )
    weights = np.tile(found.weights, len(found.values) - first)
    order = np.argsort(chances, kind="stable")
    mass = np.cumsum((weights * np.sqrt(chances * (1 - chances)))[order])
    count = int(np.clip(len(found.observed) // 40, 3, 8))
    cuts = chances[order][np.searchsorted(mass, mass[-1] * np.arange(1, count) / count)]
    groups = np.unique(np.searchsorted(cuts, chances), return_inverse=True)[1]
    total, expected, seen, variance = (
        np.bincount(groups, weights * values)
        for values in (1, chances, events, weights * chances * (1 - chances))
    )
    gaps, errors = (seen - expected) / total, np.sqrt(variance) / total
    return pd.DataFrame({"place": expected / total, "gap": gaps, "margin": 2.576 * errors})
