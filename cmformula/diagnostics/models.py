"""The models behind an estimate: their coefficients, and how their fit went."""

from __future__ import annotations

from itertools import chain

import numpy as np
import pandas as pd

from cmformula.effects.contrasts import Key
from cmformula.effects.layout import OVERALL, Layout
from cmformula.estimation.coefficients import pooled_coefficients
from cmformula.estimation.estimation import Estimation
from cmformula.study.study import Study
from cmformula.support.errors import SpecError, listing
from cmformula.tables.analysis import Analysis
from cmformula.tables.fitted import Fitted


def coefficient_table(label: str, estimation: Estimation, model: str) -> pd.DataFrame:
    """In R's layout. Aliased terms are NaN, and so are the errors and tests of separated ones."""
    study = estimation.study
    fits = (_fitted(label, study, analysis, model) for analysis in estimation.analyses())
    fitted = next(fits)
    found, finite = pooled_coefficients(
        chain([fitted], fits), study.sample, study.corrected, *study.structure.treatments
    )
    columns = found.columns(0.95)
    # The headers of the released table stay, though a correction makes z a t.
    by_t = estimation.plan.tables > 1 and np.isfinite(estimation.analytic.df).any()
    letter = "t" if by_t or np.isfinite(study.sample.degrees_of_freedom) else "z"
    table = {
        "Estimate": found.estimate,
        "Std. Error": np.where(finite, found.std_error, np.nan),
        f"{letter} value": np.where(finite, columns["statistic"], np.nan),
        f"Pr(>|{letter}|)": np.where(finite, columns["p_value"], np.nan),
        "df": found.df,
    }
    sample = study.sample
    names, kept = fitted.model.coefficient_names(sample.frame[fitted.model.name].spell)
    result = pd.DataFrame(table, index=kept).reindex(range(len(names)))
    return result.set_axis(pd.Index(names, name="term"))


def _fitted(label: str, study: Study, analysis: Analysis, model: str) -> Fitted:
    own = {"treatment": analysis.treatment} if study.structure.treatments else {}
    own |= {fit.model.name: fit for fit in analysis.mediators}
    own["outcome"] = analysis.outcome
    by_variable = {fit.model.name: fit for fit in own.values()}
    own |= study.question.response.further_fits(analysis)
    own |= {"missingness": analysis.completeness} if analysis.completeness else {}
    fits = {**analysis.others, **by_variable, **own}
    if model not in fits:
        names = [*own, *(name for name in analysis.others if name not in by_variable)]
        raise SpecError(f"{label} has no model {model!r}. It has {listing(names, 20)}.")
    return fits[model]


def history(estimation: Estimation) -> pd.DataFrame:
    """A row for each imputation, with its estimates, or else for each Newton iteration."""
    plan = estimation.plan
    if plan.tables > 1:
        names = [_name(key, estimation.target.layout) for key in estimation.keys]
        table = pd.DataFrame(estimation.draws, columns=names).iloc[:, estimation.reported]
    else:
        table = pd.DataFrame(list(plan.progress.trace), columns=["log_likelihood", "step"])
    unit = "imputation" if plan.tables > 1 else "iteration"
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name=unit))


def _name(key: Key, layout: Layout) -> str:
    if key.estimator == "regression":
        return key.term
    contrast = [key.contrast] if layout.several_arms else []
    group = [] if key.group == OVERALL else [key.group]
    time = [f"time {key.time:g}"] if len(layout.times) > 1 else []
    level = [f"level {key.level}"] if key.level else []
    return ", ".join([key.estimator, *contrast, *group, *time, *level, *filter(None, [key.effect])])
