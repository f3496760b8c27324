"""The shards' estimates as one.

Shard k has the share w_k of the population that an estimate is about. The estimate is the sum of
w_k theta_k, on the scale on which imputations are pooled too. The shards are independent, so its
variance is the sum of w_k^2 V_k.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.effects.contrasts import Key, Quantities
from cmformula.inference.rubin import Inference
from cmformula.shards.errors import needs_all_rows
from cmformula.shards.fits.shard import Shard


@dataclass(frozen=True, eq=False)
class FewestFreedom:
    """Stands in for `Freedom`, which holds a number for every row. A combination of estimates has
    the `df` of the one among them that has the fewest."""

    df: Array
    loading: Array

    def __call__(self, matrix: Array) -> Array:
        return np.where(matrix @ self.loading != 0, self.df, np.inf).min(axis=1, initial=np.inf)

    def of_design(self, most: Array | float) -> FewestFreedom:
        return replace(self, df=np.minimum(self.df, most))

    def together(self, matrix: Array) -> float:
        return float(self(matrix).min(initial=np.inf))


def shares(shards: Sequence[Shard], groups: Sequence[str | None]) -> Array:
    """Shape (shards, estimates), for estimates about these groups. None is all the rows."""
    masses = np.array([[shard.description.masses[group] for group in groups] for shard in shards])
    return masses / masses.sum(axis=0)


def key_shares(shards: Sequence[Shard], keys: Sequence[Key]) -> Array:
    return shares(shards, [None if key.estimator == "regression" else key.group for key in keys])


def _groups(quantities: Quantities) -> list[str | None]:
    means = [key.group for key in quantities.means.keys]
    derived = [each.key.group for each in quantities.derived]
    groups = [*means, *[None] * len(quantities.terms), *derived, *means]
    if len(groups) != quantities.size:
        raise needs_all_rows("This kind of estimate")
    return groups


def _variance(weights: Array, covariances: Sequence[Array]) -> Array:
    return sum((np.outer(own, own) * each for own, each in zip(weights, covariances)), np.zeros(()))


def averaged(parts: Sequence[Inference], weights: Array) -> Inference:
    """The shards' jth imputations make up one imputation of all the rows, so the variance between
    imputations adds up as the total does."""
    estimate = (weights * [part.estimate for part in parts]).sum(axis=0)
    total = _variance(weights, [part.covariance for part in parts])
    df = np.array([part.complete_df for part in parts]).sum(axis=0)
    if not (imputations := [part.imputations for part in parts if part.between is not None]):
        return Inference.single(estimate, total, df)
    each = [np.zeros_like(total) if part.between is None else part.between for part in parts]
    return Inference.pooled(estimate, total, _variance(weights, each), min(imputations), df)


def joint_of(shards: Sequence[Shard], label: str) -> Inference:
    """With Welch and Satterthwaite's degrees of freedom for a sum of independent variances."""
    found = [shard.found[label] for shard in shards]
    weights = shares(shards, _groups(found[0].quantities))
    joint = averaged([each.joint for each in found], weights)
    variances = weights**2 * [np.diag(each.joint.covariance) for each in found]
    with np.errstate(divide="ignore", invalid="ignore"):
        parts = variances / variances.sum(axis=0)
        df = 1 / (parts**2 / [each.df for each in found]).sum(axis=0)
    freedom: Any = FewestFreedom(np.fmin(df, joint.complete_df), np.eye(len(df)))
    return replace(joint, freedom=freedom)


def influences_of(shards: Sequence[Shard], labels: Sequence[str]) -> dict[str, Array]:
    """Influences of a few imaginary independent units, which give the methods' estimates the
    covariance with one another that the real ones do."""
    labels = [label for label in labels if all(label in shard.influences for shard in shards)]
    if not labels:
        return {}
    keys = {label: shards[0].found[label].quantities.main.keys for label in labels}
    weights = key_shares(shards, [key for label in labels for key in keys[label]])
    together = _variance(weights, [_among(shard, labels) for shard in shards])
    errors = np.sqrt(np.diag(together))
    units = np.where(errors > 0, errors, 1)
    values, vectors = np.linalg.eigh(together / np.outer(units, units))
    root = errors[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return dict(zip(labels, np.split(root, np.cumsum([len(own) for own in keys.values()])[:-1])))


def _among(shard: Shard, labels: Sequence[str]) -> Array:
    kept = [n in labels for n in shard.influences for _ in shard.found[n].quantities.main.keys]
    return shard.together[np.ix_(kept, kept)]


def balance_of(shards: Sequence[Shard], label: str) -> pd.DataFrame | None:
    """The mean of the shards' standardised differences, over those that have each."""
    tables = [shard.found[label].balance for shard in shards]
    if any(table is None for table in tables):
        return None
    every = pd.concat(tables, keys=range(len(tables)))
    every = every.drop(columns=["after_min", "after_max"], errors="ignore")
    if every.empty:
        return every.reset_index(drop=True)
    numbers = [name for name in ("before", "after", "shifted") if name in every]
    names = [every[name] for name in every if name not in numbers]
    weights = shares(shards, [None])[every.index.get_level_values(0), 0]
    sums = every[numbers].mul(weights, axis=0).groupby(names, sort=False).sum()
    seen = every[numbers].notna().mul(weights, axis=0).groupby(names, sort=False).sum()
    return (sums / seen).reset_index()[list(every)]
