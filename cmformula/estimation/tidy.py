"""An estimation as the columns of tidy tables: effects, means, pairs of arms and joint tests."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from cmformula.data.frame import Array
from cmformula.effects.contrasts import Key, Selection
from cmformula.effects.estimators import ESTIMATORS
from cmformula.effects.layout import Layout
from cmformula.estimation.estimation import Estimation
from cmformula.estimation.mediation import with_products
from cmformula.inference.joint import JointTest, joint_test
from cmformula.study.groups import modifiers, unmodified_paths

Columns = dict[str, Array]
_NO_TEST = "an effect is undefined, or there are too few clusters or replicates"


def by_method(
    estimations: Mapping[str, Estimation], columns: Callable[[Estimation], Columns]
) -> pd.DataFrame:
    parts = [columns(estimation) for estimation in estimations.values()]
    labels = [label for label, part in zip(estimations, parts) for _ in part["estimator"]]
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return pd.DataFrame({"method": labels, **joined})


def key_column(keys: Sequence[Key], field: str) -> Array:
    return np.array([getattr(key, field) for key in keys], object)


def cell_columns(keys: Sequence[Key], layout: Layout) -> Columns:
    """`group`, `time`, `level` and `effect`, each only where the analysis's effects have them."""
    cells = _group_and_time(keys, layout) | _level(keys, layout.effects_by_level)
    return cells | _effect(keys, layout)


def _effect(keys: Sequence[Key], layout: Layout) -> Columns:
    return {"effect": key_column(keys, "effect")} if layout.mediated else {}


def _level(keys: Sequence[Key], wanted: bool) -> Columns:
    return {"level": key_column(keys, "level")} if wanted else {}


def _group_and_time(keys: Sequence[Key], layout: Layout) -> Columns:
    groups = {"group": key_column(keys, "group")} if layout.by else {}
    return groups | (
        {} if layout.times == (None,) else {"time": key_column(keys, "time").astype(float)}
    )


def _asked(estimation: Estimation, selection: Selection, level: float) -> tuple[list[Key], Columns]:
    rows = [
        j for j, key in enumerate(selection.keys) if key.estimator in estimation.target.estimators
    ]
    found = estimation.joint.combined(selection.matrix[rows])
    return [selection.keys[j] for j in rows], {**found.columns(level), "df": found.df}


def effects(estimation: Estimation, level: float, every_pair: bool = False) -> Columns:
    """Ratios are exponentiated, but not their standard errors."""
    quantities, target = estimation.quantities, estimation.target
    selection = quantities.contrasts(target.layout.pairs) if every_pair else quantities.main
    keys, numbers = _asked(estimation, selection, level)
    numbers = with_products(numbers, keys, quantities, estimation.joint, target.scale, level)
    estimators = key_column(keys, "estimator")
    df = numbers.pop("df")
    effect = estimators != "regression"
    if target.scale != "difference":
        ratio = effect & ~np.array([key.is_proportion for key in keys], dtype=bool)
        for name in ("estimate", "conf_low", "conf_high"):
            with np.errstate(over="ignore"):
                numbers[name][ratio] = np.exp(numbers[name][ratio])
    return {
        "estimator": estimators,
        "estimand": np.where(effect, target.estimand, "coefficient").astype(object),
        "term": key_column(keys, "term"),
        **numbers,
        "variance": np.full(len(keys), estimation.variance, object),
        "n": np.array([estimation.rows[key.group] for key in keys], int),
        "contrast": key_column(keys, "contrast"),
        **_group_and_time(keys, target.layout),
        "df": df,
        **_level(keys, target.layout.effects_by_level),
        **_effect(keys, target.layout),
    }


def means(estimation: Estimation, level: float) -> Columns:
    keys, numbers = _asked(estimation, estimation.quantities.means, level)
    df = numbers.pop("df")
    return {
        "estimator": key_column(keys, "estimator"),
        "arm": key_column(keys, "contrast"),
        **numbers,
        "n": np.array([estimation.rows[key.group] for key in keys], int),
        **_group_and_time(keys, estimation.target.layout),
        "df": df,
        **_level(keys, bool(estimation.target.layout.outcomes)),
    }


def equal_arms(estimation: Estimation) -> Columns:
    keys, tests = _tests(estimation, estimation.quantities.equal_arms())
    return {**_test_columns(keys, tests), **_group_and_time(keys, estimation.target.layout)}


def equal_groups(estimation: Estimation) -> Columns:
    """An estimator that rests on an outcome formula without any effect modifier has no test: what
    differences it shows were built into it."""
    keys, tests = _tests(estimation, estimation.quantities.equal_groups())
    rigid, notes = not modifiers(estimation.study.structure), []
    tied = unmodified_paths(estimation.study.structure, estimation.target.layout.by)
    for j, key in enumerate(keys):
        if rigid and not ESTIMATORS[key.estimator].weights:
            tests[j] = JointTest()
            notes.append("the outcome formula gives the groups no way to differ")
        elif tied and not (tests[j].df or ESTIMATORS[key.estimator].weights):
            notes.append(f"the formulas give this part no way to differ, or {_NO_TEST}")
        else:
            notes.append("" if tests[j].df else _NO_TEST)
    cells = cell_columns(keys, estimation.target.layout)
    del cells["group"]
    return {**_test_columns(keys, tests), "note": np.array(notes, object), **cells}


def _tests(
    estimation: Estimation, hypotheses: Mapping[Key, Array]
) -> tuple[list[Key], list[JointTest]]:
    keys = [key for key in hypotheses if key.estimator in estimation.target.estimators]
    return keys, [joint_test(estimation.joint, hypotheses[key]) for key in keys]


def _test_columns(keys: Sequence[Key], tests: Sequence[JointTest]) -> Columns:
    kinds: dict[str, Any] = {**dict.fromkeys(JointTest._fields, float), "df": int}
    numbers = {
        name: np.array([getattr(t, name) for t in tests], kind) for name, kind in kinds.items()
    }
    return {"estimator": key_column(keys, "estimator"), **numbers}
