"""From the mean outcome in each world to the total, direct, indirect and controlled effects.

With Y(a, b) the mean outcome in arm a with the mediators as under b, and r the reference arm,
direct = Y(a, r) - Y(r, r) and indirect = Y(a, a) - Y(a, r), on the scale of comparison.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.contrasts import PROPORTION, Derived, Key, linked
from cmformula.effects.estimates import Means
from cmformula.effects.layout import Layout, Pair
from cmformula.effects.mediation.draws import drawn
from cmformula.effects.mediation.means import Observed, WorldMeans, predicted
from cmformula.effects.mediation.nodes import Rule
from cmformula.effects.mediation.paths import Paths
from cmformula.effects.mediation.sums import Sums
from cmformula.effects.mediation.survival import link_slopes, world_risks
from cmformula.effects.smooth import Smooth
from cmformula.effects.target import Target
from cmformula.inference.rubin import applied
from cmformula.tables.analysis import Analysis
from cmformula.tables.model import Model

Labelled = tuple[Smooth, list[Derived]]


def mediated_means(
    analysis: Analysis, target: Target, rule: Rule, variance: bool, undefined: Array | None
) -> Means:
    """`undefined` (groups, times, arms) marks the arms with which no ratio can be formed."""
    layout, sums = target.layout, Sums(analysis, target, variance)
    paths, arms, name = Paths(sums), len(layout.arms), analysis.treatment.model.name
    if analysis.outcome.model.family.timed:
        _fill(sums, rule, paths, None)
        worlds = {"gformula": world_risks(analysis, target, rule, variance)}
        slopes = link_slopes(worlds["gformula"].value[..., :arms], target)
    else:
        _fill(sums, rule, paths, means := WorldMeans(sums, "AIPW" in target.effects))
        worlds = {each: means.means(augmented=each == "AIPW") for each in target.effects}
        slopes = means.link_slopes
    derived = [
        _effects(found, Key(each, name), target, undefined, controls(analysis, layout, each))
        for each, found in worlds.items()
    ]
    derived += _factors(paths, slopes, Key(target.effects[0], name), layout)
    return Means(
        [_combined(found, np.eye(arms, found.value.shape[-1])) for found in worlds.values()],
        sums.tally,
        undefined,
        [values for values, labels in derived if labels],
        tuple(label for _, labels in derived for label in labels),
    )


def controls(analysis: Analysis, layout: Layout, estimator: str) -> bool:
    """Can it give the controlled effect? Weighting needs a chance of the value that is held."""
    frame = analysis.table[0].block.sample.frame

    def has_chance(model: Model, value: float) -> bool:
        support, seen = model.variable.support, frame[model.name].support
        if support is None:
            return model.family.counts
        return len(support) == len(seen) and value in support

    models = (fit.model for fit in analysis.mediators)
    return estimator != "AIPW" or all(map(has_chance, models, layout.held))


def _fill(sums: Sums, rule: Rule, paths: Paths, means: WorldMeans | None) -> None:
    analysis, layout = sums.analysis, sums.target.layout
    for page in sums.pages():
        observed = Observed(analysis, layout, page.block)
        usual = [paths.columns(block) for block in observed.arms]
        paths.add_observed(page)
        if means is not None:
            means.add_observed(page, observed)
        for source, value in enumerate(layout.values):
            worlds = [(j, arm) for j, (arm, own) in enumerate(layout.worlds) if own == source]
            for draws in drawn(analysis, page.block, value, rule):
                for world, arm in worlds:
                    under = layout.under(draws.block, analysis.treatment.model.name, arm)
                    paths.add_drawn(page, world, draws, under, usual[arm])
                    if means is not None:
                        means.add_drawn(page, observed, world, draws, predicted(analysis, under))


def _combined(found: Smooth, matrix: Array) -> Smooth:
    """Linear combinations along the last axis."""
    slopes = {
        equations: matrix @ np.broadcast_to(slope, (*found.value.shape, equations.size))
        for equations, slope in found.slopes.items()
    }
    return Smooth(applied(matrix, found.value), slopes)


def _differences(layout: Layout, pair: Pair, controlled: bool) -> Iterator[tuple[str, int, int]]:
    """Each effect, with the two worlds that it compares."""
    (arm, reference), crossed, held = pair, layout.worlds.index(pair), len(layout.worlds)
    yield "total", arm, reference
    yield "direct", crossed, reference
    yield "indirect", arm, crossed
    yield PROPORTION, arm, crossed
    if layout.held and controlled:
        yield "controlled", held + arm, held + reference


def _effects(
    worlds: Smooth, key: Key, target: Target, undefined: Array | None, controlled: bool
) -> Labelled:
    """The place of the proportion holds its numerator, the indirect effect as a difference. A ratio
    of estimates pools and resamples badly, so it is formed last."""
    layout, count = target.layout, worlds.value.shape[-1]
    values, slopes = linked(worlds.value, target.scale)
    if undefined is not None:
        arms = [*(arm for arm, _ in layout.worlds), *range(len(layout.arms))][:count]
        values = np.where(undefined[..., arms], np.nan, values)
    moved = {each: np.nan_to_num(slopes)[..., None] * own for each, own in worlds.slopes.items()}
    both = Smooth.joined([Smooth(values, moved), worlds], 2)
    rows, names, unit = [], [], np.eye(2 * count)
    for pair in layout.pairs:
        for effect, first, second in _differences(layout, pair, controlled):
            start = count if effect == PROPORTION else 0
            rows.append(unit[start + first] - unit[start + second])
            names.append((pair, effect))
    labels = [
        Derived(
            key._replace(contrast=layout.contrast(pair), group=group, time=time, effect=effect),
            pair,
        )
        for group, time, (pair, effect) in product(layout.groups, layout.times, names)
    ]
    return _combined(both, np.array(rows)), labels


def _factors(paths: Paths, slopes: Array, key: Key, layout: Layout) -> list[Labelled]:
    """What the indirect effect's interval needs. These are pooled, but never shown."""

    def label(effect: str, pair: Pair, **cell: Any) -> Derived:
        named = key._replace(effect=effect, contrast=layout.contrast(pair), **cell)
        return Derived(named, pair, shown=False)

    pairs, unit = layout.pairs, np.eye(len(layout.worlds))
    shifts = np.array([unit[pair[0]] - unit[layout.worlds.index(pair)] for pair in pairs])
    by_term = product(layout.groups, paths.terms, pairs)
    by_time = product(layout.groups, layout.times, pairs)
    return [
        (paths.coefficients, [label("coefficient", pairs[0], term=term) for term in paths.terms]),
        (
            _combined(paths.means, shifts),
            [label("shift", pair, group=group, term=term) for group, term, pair in by_term],
        ),
        (
            Smooth(slopes[..., [arm for arm, _ in pairs]], {}),
            [label("slope", pair, group=group, time=time) for group, time, pair in by_time],
        ),
    ]
