"""Whether a method's shards may be averaged: they all succeeded, agree in what they estimate, and
are large enough for their bias not to show."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from cmformula.data.frame import Array
from cmformula.effects.contrasts import Key
from cmformula.shards import rules
from cmformula.shards.errors import TooSmall
from cmformula.shards.fits.shard import Found, Shard
from cmformula.support.errors import listing

_NO_ERROR = 1e-300


class Bias(NamedTuple):
    """The largest among a method's estimates, in standard errors of the average: its `size`, the
    `least` that it may well be, and the number of `shards` that were halved to find it."""

    size: float
    least: float
    shards: int


def bias_of(shards: Sequence[Shard], label: str) -> Bias | None:
    """A bias of order 1/n is twice as large in half a shard, so the change is the bias itself."""
    found = [shard.shifts[label] for shard in shards if label in shard.shifts]
    found = [each for each in found if each.shape == found[0].shape]
    if len(found) < 2:
        return None
    moved, errors = np.swapaxes(found, 0, 1)
    known = np.isfinite(moved + errors).all(axis=0) & (errors > _NO_ERROR).all(axis=0)
    if not known.any():
        return None
    ratios = moved[:, known] / errors[:, known].mean(axis=0) * np.sqrt(len(shards))
    sizes, noise = abs(ratios.mean(axis=0)), ratios.std(axis=0, ddof=1) / np.sqrt(len(found))
    # So few shards may agree by chance on one of many estimates.
    margin = special.stdtrit(len(found) - 1, rules.BIAS_CONFIDENCE) * np.maximum(
        noise, noise.mean()
    )
    return Bias(float(sizes.max()), float((sizes - margin).max()), len(found))


def failure_of(shards: Sequence[Shard], label: str) -> str | None:
    """The reason for which a method failed, if every shard gives the same."""
    reasons = {shard.failures.get(label) for shard in shards}
    return reasons.pop() if len(reasons) == 1 else None


def trouble_with(shards: Sequence[Shard], label: str, bias: Bias | None) -> TooSmall | None:
    failed = [(j, s.failures[label]) for j, s in enumerate(shards) if label in s.failures]
    if failed:
        return TooSmall(
            f"{label} failed in {len(failed):,} of {len(shards):,} shards. In shard "
            f"{failed[0][0] + 1}: {failed[0][1]}"
        )
    found = [shard.found[label] for shard in shards]
    if any(each.quantities != found[0].quantities for each in found):
        terms = [set(each.quantities.terms) for each in found]
        rare = sorted(set.union(*terms) - set.intersection(*terms))
        return TooSmall(f"Only some shards have rows for {listing(rare) or 'every estimate'}.")
    if undefined := _partly_undefined(found):
        return TooSmall(
            f"In some shards, {label} finds {listing(undefined)} infinite or undefined."
        )
    if bias is not None and bias.least > rules.MOST_BIAS:
        # The bias grows as the number of shards, and the standard error stays as it is.
        return TooSmall(
            f"Fitting {bias.shards} shards in halves shows that their average is biased by about "
            f"{bias.size:.2g} standard errors under {label}.",
            max(int(len(shards) * rules.MOST_BIAS / bias.least), 1),
        )
    return None


def _partly_undefined(found: Sequence[Found]) -> list[str]:
    defined = np.isfinite([each.analytic.estimate for each in found])
    keys, asked = found[0].quantities.main.keys, found[0].target.estimators
    mixed: Array = np.ptp(1 * defined, axis=0) > 0
    return [_named(key) for key, bad in zip(keys, mixed) if bad and key.estimator in asked]


def _named(key: Key) -> str:
    return key.term if key.estimator == "regression" else f"{key.estimator}'s {key.contrast}"
