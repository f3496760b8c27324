"""The joint law of categorical covariates and their pattern of missingness (Kamat and Reiter).

A pattern is a tuple that marks the missing covariates. Its observed table has length one along
those axes. Every table has a leading axis of posterior draws.
"""

from __future__ import annotations

from collections.abc import Mapping
from itertools import product

import numpy as np

from cmformula.data.frame import Array

Gaps = tuple[bool, ...]
Tables = Mapping[Gaps, Array]


def missing_axes(pattern: Gaps) -> tuple[int, ...]:
    return tuple(axis + 1 for axis, missing in enumerate(pattern) if missing)


def within(pattern: Gaps) -> list[Gaps]:
    """The patterns whose missing covariates are all missing in this one, itself included."""
    return list(product(*([False, True] if missing else [False] for missing in pattern)))


def extend_icin(theta: Tables) -> dict[Gaps, Array]:
    """f(x, d) under itemwise conditionally independent nonresponse (Sadinle and Reiter).

    log f(x, d) sums eta_d'(x observed under d') over the patterns d' within d. Taken in order of
    growing missing sets, each eta is the one that makes f sum to theta.
    """
    etas: dict[Gaps, Array] = {}
    law = {}
    for pattern in sorted(theta, key=sum):
        known = sum((etas[inner] for inner in within(pattern) if inner != pattern), np.zeros(()))
        top = known.max(axis=missing_axes(pattern), keepdims=True) if any(pattern) else known
        total = np.exp(known - top).sum(axis=missing_axes(pattern), keepdims=True)
        etas[pattern] = np.log(theta[pattern]) - top - np.log(total)
        law[pattern] = np.exp(known + etas[pattern])
    return law


def extend_mar(theta: Tables, shape: tuple[int, ...]) -> dict[Gaps, Array]:
    """f(x, d) under missingness at random, where f(x) is fitted to theta by EM."""
    full = np.full((len(next(iter(theta.values()))), *shape), 1 / np.prod(shape))
    for _ in range(5_000):
        law = {
            d: full * (t / full.sum(axis=missing_axes(d), keepdims=True)) for d, t in theta.items()
        }
        before, full = full, np.maximum(sum(law.values()), 1e-300)
        if abs(full - before).max() < 1e-9:
            break
    return law
