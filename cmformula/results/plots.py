"""Each kind of a fit's plots: its numbers, handed to the function that draws them."""

from __future__ import annotations

from dataclasses import replace

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cmformula.diagnostics import predictions
from cmformula.diagnostics.balance import balance_table
from cmformula.diagnostics.imputations import imputed_and_observed
from cmformula.diagnostics.intercepts import intercept_quantiles, residual_means
from cmformula.diagnostics.missingness import patterns
from cmformula.diagnostics.models import history
from cmformula.diagnostics.overlap import scores_by_arm
from cmformula.diagnostics.support import support_of
from cmformula.display.plots import KINDS, coefficients, forests, imputation, support, weighting
from cmformula.display.plots.intercepts import intercepts_and_residuals
from cmformula.display.plots.predictions import Panels, observed_against_predicted
from cmformula.estimation.estimation import Estimation
from cmformula.estimation.readable import reading_of
from cmformula.results.doses.curves import draw_dose_curves
from cmformula.results.mediation import require_mediators
from cmformula.results.record import Record, counts_of
from cmformula.results.regression import regression_table
from cmformula.results.survival import draw_curves
from cmformula.results.wording import leading_wording, wording_of_effects
from cmformula.support.errors import SpecError, counted, listing, suggestion
from cmformula.support.parallel import one_thread
from cmformula.support.validation import choice
from cmformula.tables.mixed_fit import MixedFit


def draw(
    record: Record, kind: str, method: str | None, variable: str | None, ax: Axes | None
) -> Figure:
    study, (label, first) = record.study, record.first(method)
    kind = choice("kind of plot", kind, (*KINDS, "curves", "coefficients", "effects"))
    if kind in ("groups", "curves", "balance", "overlap") and not study.structure.treatments:
        raise SpecError(
            f'plot("{kind}") compares the arms of a treatment, and there is none. Choose from '
            '"coefficients", "missingness", "imputations", "fit" and "convergence".'
        )
    match kind if study.structure.treatments or kind != "estimates" else "coefficients":
        case "coefficients":
            table = regression_table(record, method)
            return coefficients.by_term(table, reading_of(study), record.options.level, ax)
        case "estimates":
            table, wording = record.effects(method), leading_wording(record, method)
            return forests.by_method(table, wording, record.options.level, ax)
        case "effects":
            require_mediators(record, 'plot("effects")')
            record.with_effects(method)  # for its error
            table, wording = record.effects(method), wording_of_effects(record)
            return forests.by_effect(table, wording, record.options.level, ax)
        case "groups":
            return _groups(record, method, ax)
        case "curves":
            return (draw_dose_curves if study.structure.dose else draw_curves)(record, method, ax)
        case "balance":
            return weighting.love(balance_table(first), label, ax)
        case "overlap":
            return _overlap(first, label, ax)
        case "missingness":
            found = [(names, len(rows)) for names, rows in patterns(study)]
            return imputation.pattern_grid(counts_of(study).gaps, found, ax)
        case "imputations":
            return imputation.imputed_against_observed(
                *imputed_values(record, method, variable), ax
            )
        case "fit" if study.structure.nesting is not None:
            return _intercepts(first, label, variable, ax)
        case "fit":
            return observed_against_predicted(fit_panels(record, method, variable, ax is None), ax)
    return _convergence(record, method, ax)


def _intercepts(
    estimation: Estimation, label: str, variable: str | None, ax: Axes | None
) -> Figure:
    study, fit = estimation.study, next(estimation.analyses()).outcome
    assert isinstance(fit, MixedFit)
    if variable not in (None, study.structure.y):
        raise SpecError(
            'With a random intercept, plot("fit") shows the outcome model alone. For '
            f'{variable!r}, see plot("imputations").'
        )
    names = str(study.cluster), study.wording.outcome, label
    return intercepts_and_residuals(intercept_quantiles(fit), residual_means(fit), names, ax)


def _overlap(estimation: Estimation, label: str, ax: Axes | None) -> Figure:
    if not estimation.target.layout.dose:
        return weighting.scores(scores_by_arm(estimation), label, ax)
    axis = f"{estimation.study.structure.a} ({label})"
    return support.doses(*support_of(estimation), estimation.target.at, axis, ax)


def _groups(record: Record, method: str | None, ax: Axes | None) -> Figure:
    """Each method's AIPW, or else its first estimator; of several times, at the last."""
    tests, wording = record.heterogeneity(method), wording_of_effects(record)
    if "time" in tests:
        wording = replace(wording, times=wording.times[-1:])
        tests = tests[tests["time"] == wording.times[0]]
    tests = tests.sort_values("estimator", key=lambda names: names != "AIPW", kind="stable")
    tests = tests.drop_duplicates(tests.filter(["method", "level", "effect"]).columns).sort_index()
    table = record.effects(method).merge(
        tests.filter(["method", "estimator", "time", "level", "effect"])
    )
    p_values = {
        str(name): list(own["p_value"]) for name, own in tests.groupby("method", sort=False)
    }
    return forests.by_group(table, p_values, wording, record.options.level, ax)


def imputed_values(
    record: Record, method: str | None = None, variable: str | None = None
) -> tuple[dict[str, pd.DataFrame], str]:
    """By variable, under the first method that imputes, and that method's label."""
    for label, estimation in record.chosen(method).items():
        if tables := imputed_and_observed(estimation):
            if variable is not None and variable not in tables:
                raise SpecError(
                    f"{variable!r} is not an incomplete variable. "
                    f"Choose from {listing(tables, 20)}."
                )
            return {variable: tables[variable]} if variable else tables, label
    raise SpecError("No values were imputed here. Plot a method that imputes, such as FI or MI1.")


def fit_panels(
    record: Record, method: str | None = None, variable: str | None = None, every: bool = True
) -> list[Panels]:
    study, chosen = record.study, record.chosen(method)
    if not study.structure.incomplete:
        raise SpecError("Nothing is missing, so no joint distribution was fitted.")
    law = next((each.plan.law for each in chosen.values() if each.plan.law), None)
    if law is None:
        raise SpecError(
            f"No joint distribution was fitted for {listing(chosen)}. "
            "Use FI, SMC or DR, which rest on one."
        )
    names = predictions.modelled(study)
    if study.outcome.family.timed and variable in study.structure.outcomes:
        raise SpecError('For a time to an event, see plot("curves") and proportional_hazards().')
    if variable is not None and variable not in names:
        raise SpecError(
            f"{variable!r} has no model.{suggestion(str(variable), names)} "
            f"Choose from {listing(names, 20)}."
        )
    names = [variable] if variable else names if every else names[:1]
    with one_thread():
        return [_panels(found) for found in predictions.predictions(study, law, names)]


def _panels(found: predictions.PredictiveCheck) -> Panels:
    some = f"{len(found.observed):,} of " if len(found.observed) < found.shown else ""
    return Panels(
        found.label,
        f"{found.family}; {some}{counted(found.shown, 'row')}",
        predictions.distribution(found),
        predictions.departures(found),
        found.residuals is not None,
    )


def _convergence(record: Record, method: str | None, ax: Axes | None) -> Figure:
    for label, estimation in record.chosen(method).items():
        table, target = history(estimation), estimation.target
        if table.index.name == "iteration" and len(table):
            return imputation.steps(table["step"], label, ax)
        if len(table):
            names = [estimation.keys[j].estimator for j in estimation.reported]
            name = "AIPW" if "AIPW" in names else names[-1]
            column = table.iloc[:, -1 if name == "regression" else names.index(name)]
            logged = target.scale != "difference" and name != "regression"
            return imputation.running_mean(column, logged, label, ax)
    raise SpecError("Nothing was iterated or imputed here. Plot a method such as FI or MI1.")
