"""Differences between the methods' estimates, with standard errors that count their correlation.

The methods analyse the same rows, so a difference is far more precise than either estimate. Two
intervals can overlap although the methods plainly disagree.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from cmformula.data.frame import Array
from cmformula.effects.contrasts import Key
from cmformula.effects.layout import OVERALL
from cmformula.estimation import rules
from cmformula.estimation.estimation import Estimation
from cmformula.estimation.tidy import Columns, cell_columns, key_column
from cmformula.inference.design import covariance
from cmformula.inference.resampling import Jackknife, Resampling
from cmformula.inference.rubin import Inference, applied
from cmformula.spec.structure import Structure
from cmformula.support.errors import Note

_SAME = 1e-6  # standard errors, within which two methods are one analysis


def _shared(one: Estimation, reference: Estimation) -> tuple[list[Key], list[int], list[int]]:
    """The estimates that both report, with their positions in each."""
    theirs = {reference.keys[j]: j for j in reference.reported}
    own = [j for j in one.reported if one.keys[j] in theirs]
    keys = [one.keys[j] for j in own]
    return keys, own, [theirs[key] for key in keys]


def _tested(one: Estimation, reference: Estimation, variances: Array, df: Array | float) -> Columns:
    keys, own, theirs = _shared(one, reference)
    gaps = one.analytic.estimate[own] - reference.analytic.estimate[theirs]
    same = np.hypot(gaps, np.sqrt(variances)) <= _SAME * reference.analytic.std_error[theirs]
    gaps, variances = np.where(same, 0, gaps), np.where(same, 0, variances)
    numbers = Inference.single(gaps, np.diag(variances), df).columns(0.95)
    return {
        **{name: key_column(keys, name) for name in ("estimator", "contrast", "term")},
        "difference": gaps,
        "std_error": np.where(np.isnan(gaps), np.nan, numbers["std_error"]),
        "p_value": numbers["p_value"],
        **cell_columns(keys, one.target.layout),
    }


def by_influences(one: Estimation, reference: Estimation) -> Columns:
    """The errors are NaN if either method pools imputations, and so has no influences.

    They have no small-sample correction: a difference rests on few rows, and a test that divides
    by those same rows' squares errs on the safe side already.
    """
    keys, own, theirs = _shared(one, reference)
    if one.influences is None or reference.influences is None:
        return _tested(one, reference, np.full(len(keys), np.nan), np.inf)
    gaps = one.influences[own] - reference.influences[theirs]
    variances = np.diag(covariance(np.nan_to_num(gaps), one.study.sample))
    df: Array | float = one.study.sample.degrees_of_freedom
    if one.joint.freedom is not None:
        df = one.joint.freedom.of_design(df)(one.quantities.main.matrix[own])
    return _tested(one, reference, variances, df)


def by_resampling(
    others: Sequence[Estimation], reference: Estimation, resampling: Resampling
) -> tuple[list[Columns], list[Note]]:
    """Every method is refitted to the same replicates. Those reuse the random numbers of
    imputations, so the Monte Carlo variance is added."""
    close, every = isinstance(resampling.scheme, Jackknife), [reference, *others]
    gaps = _gaps(every, [each.analytic.estimate for each in every])
    found, notes = resampling.run("compare", gaps, partial(_refitted_gaps, every, close))
    variances, columns = np.diag(found.covariance), []
    for one in others:
        keys, own, theirs = _shared(one, reference)
        noise = _monte_carlo_variance(one)[own] + _monte_carlo_variance(reference)[theirs]
        columns.append(_tested(one, reference, variances[: len(keys)] + noise, found.complete_df))
        variances = variances[len(keys) :]
    return columns, notes


def _gaps(every: Sequence[Estimation], values: Sequence[Array]) -> Array:
    """Of each from the first, end to end."""
    places = (_shared(one, every[0])[1:] for one in every[1:])
    pairs = zip(values[1:], places)
    return np.concatenate([found[own] - values[0][theirs] for found, (own, theirs) in pairs])


def _refitted_gaps(every: Sequence[Estimation], close: bool, weights: Array) -> Array:
    values = [applied(one.quantities.main.matrix, one.refit(close, weights)) for one in every]
    return _gaps(every, values)


def _monte_carlo_variance(estimation: Estimation) -> Array:
    if estimation.analytic.between is None:
        return np.zeros(len(estimation.keys))
    return estimation.analytic.monte_carlo_error**2


def disagreement(by_method: Mapping[str, Estimation]) -> Iterator[Note]:
    """DR needs only one of two sets of models, and FI needs one of them. So a gap between the two
    shows that a model is wrong, as in Hausman's test, or else that DR's stronger assumption about
    the missing values is."""
    if "FI" not in by_method or "DR" not in by_method:
        return
    fi, dr = by_method["FI"], by_method["DR"]
    found, (keys, _, theirs) = by_influences(dr, fi), _shared(dr, fi)
    structure = fi.study.structure
    estimator = "AIPW" if structure.treatments else "regression"
    overall = np.array([(key.estimator, key.group) == (estimator, OVERALL) for key in keys], bool)
    sizes = abs(found["difference"]) / np.maximum(fi.main.std_error[theirs], 1e-300)
    alarming = (
        overall
        & (found["p_value"] * overall.sum() < rules.DISAGREEMENT_P_VALUE)
        & (sizes > rules.DISAGREEMENT_SIZE)
    )
    if not alarming.any():
        return
    j = np.where(alarming, sizes, 0).argmax()
    gap, error = found["difference"][j], found["std_error"][j]
    scale = "" if fi.target.scale == "difference" else " on the log scale"
    which = "" if structure.treatments else f" for {keys[j].term}"
    which += f" for the {keys[j].effect} effect" if keys[j].effect else ""
    detail = f"DR less FI is {gap:.3g}{scale}{which}, with a standard error of {error:.2g}."
    text, serious = _meaning(structure)
    yield Note(
        text, code="methods-disagree", serious=serious, detail=detail, estimators=(estimator,)
    )


def _meaning(structure: Structure) -> tuple[str, bool]:
    """What a gap shows, and whether that casts doubt on FI."""
    reason = (
        "may depend on variables that are themselves incomplete, which FI allows and DR does not."
    )
    several = len(structure.incomplete) > 1
    used = {*structure.variables, *structure.completeness.variables}
    if several and used.issubset(structure.incomplete):
        text = "DR and FI differ beyond chance, but no variable is always observed."
        return f"{text} Completeness {reason}", False
    advice = (
        "Add interactions or splines to the outcome formula, and then to missingness=, until "
        "compare() shows no difference."
    )
    if not structure.treatments:
        advice = (
            "Add interactions or splines to the formula, to those of the incomplete variables, "
            "and then to missingness=, until compare() shows no difference."
        )
    if not several:
        return f"DR and FI differ beyond chance, so a model is wrong. {advice}", True
    return (
        f"DR and FI differ beyond chance. A model may be wrong. {advice} Or completeness {reason}",
        True,
    )
