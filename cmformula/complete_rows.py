"""`ipw_regression`: a regression or a mean on complete rows, weighted to stand for all rows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from cmformula.data.exports import Export
from cmformula.data.frame import Frame
from cmformula.data.ingest import Source
from cmformula.display.notes import merged_notes
from cmformula.effects.target import Target
from cmformula.estimation.estimation import run_plan
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.designs.spelling import matched, respelt
from cmformula.formulas.parsing.syntax import Node, name_node
from cmformula.methods.weight_model import WeightedRegression
from cmformula.models.categorical import CATEGORICAL
from cmformula.models.family import Family
from cmformula.preparation import study_of
from cmformula.results.coefficients import Coefficients
from cmformula.spec import families, roles
from cmformula.spec.settling import check_observed
from cmformula.spec.spec import as_list
from cmformula.spec.structure import Modelled, Role, Structure
from cmformula.spec.terms import Terms
from cmformula.study.roles import Roles
from cmformula.study.selection import selected
from cmformula.support import validation
from cmformula.support.errors import DataError, SpecError, suggestion, warn_of
from cmformula.support.parallel import one_thread


def ipw_regression(
    formula: Any,
    data: Any,
    *,
    missingness: Any,
    confounders: Any = None,
    family: Any = None,
    method: str = "proper",
    m: int = 50,
    level: float = 0.95,
    weights: str | None = None,
    cluster: str | None = None,
    context: Mapping[str, Any] | None = None,
    seed: int | None = None,
    frequency: str | None = None,
    variance: str = "analytic",
) -> Coefficients:
    """Fit `formula` to its complete rows, each weighted by 1 / P(complete | Z).

    Parameters
    ----------
    formula : str
        The regression, or `"Y ~ 1"` for a mean.
    data : frame
        A pandas, polars or pyarrow frame. It is never changed.
    missingness : str
        A one-sided formula in Z, which may itself be incomplete.
    confounders : str or list of str, optional
        Imputation formulas for Z. Those left out are assumed.
    family : str or mapping, optional
        That of the response, or a mapping from variables to families as in `Spec`. No family is
        chosen from the data's shape.
    method : {"proper", "improper"}, default "proper"
        `m` imputations and Rubin's rules, or `m` stacked draws with Robins and Wang's variance.
    m : int, default 50
    level : float, default 0.95
    weights, cluster : str, optional
        The names of the columns of sampling weights and of clusters.
    context : mapping, optional
        Your own functions and constants, by name.
    seed : int, optional
        Drawn and printed if not given.
    frequency : str, optional
        A column of whole numbers. Each row stands for that many, as if it were repeated.
    variance : {"analytic", "sandwich"}
        The sandwich with its correction for a small sample, or without it.

    Returns
    -------
    Coefficients
        With `summary()`, `tidy()`, `params`, `bse` and `cov_params()`.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1)
    >>> mean = cm.ipw_regression("X2 ~ 1", data, missingness="~ X1 + X3 + A + Y")
    >>> list(mean.params.index)
    ['(Intercept)']
    """
    proper = validation.choice("method", method, ("proper", "improper")) == "proper"
    m, seed = (
        validation.whole("m", m, 1 + proper, validation.MAX_IMPUTATIONS),
        validation.seed_or_new(seed),
    )
    level = validation.confidence_level(level)
    corrected = validation.choice("variance", variance, ("analytic", "sandwich")) == "analytic"
    written = [
        Formula.read(text, context) for text in (formula, missingness, *as_list(confounders))
    ]
    for each in written:
        each.refuse_random("ipw_regression takes none. Pass cluster=, or use lmer or glmer.")
    named = family if isinstance(family, Mapping) else {}
    design = Roles(weights=weights, cluster=cluster, frequency=frequency)
    whole, spelling = matched(Export(data), written, [*named, *design.design])
    written, design = [respelt(each, spelling) for each in written], design.respelt(spelling)
    rows = selected(whole, design.weights, design.frequency, None)
    analysis, chance, *given = _bound(written, rows.source, design.design)
    declared = {spelling.get(name, name): each for name, each in named.items()}
    if family and not isinstance(family, Mapping):
        declared = {analysis.response: family}
    with one_thread():
        structure, helpers = _structure(
            analysis, chance, given, families.declared_families(declared), rows.source
        )
        target = Target(("regression",))
        study = study_of(structure, rows.source, target, seed, design, rows.others, list(helpers))
        study.corrected = corrected
        plan = WeightedRegression(study, helpers, proper, m)
        found = run_plan("IPW", plan, study.target, resampling=None, progress=False)
    notes = merged_notes({"": [*rows.notes, *whole.notes, *study.notes, *found.notes]})
    warn_of(notes)
    how = f"{m} {method.lower()} imputations" if any(plan.laws) else "nothing to impute"
    facts = [
        ("Regression", f"{analysis}  [{study.outcome.family}]"),
        ("Missingness", str(chance)),
        *(("Imputation", str(each)) for each in structure.confounders),
        ("Rows", f"{len(study.sample):,}; {len(study.complete_rows):,} complete"),
        ("Inference", f"sandwich that counts the weights; {how}; seed {seed}"),
    ]
    return Coefficients(
        "Weighted complete-row regression",
        facts=facts,
        terms=found.quantities.terms,
        inference=found.main,
        level=level,
        notes=notes,
    )


def _bound(written: list[Formula], source: Source, set_aside: list[str]) -> list[Formula]:
    analysis, chance, *given = written
    roles.check_one_sided(chance)
    roles.check_left_side(analysis, "regression")
    for formula in given:
        roles.check_left_side(formula, "confounder")
    bound = []
    for formula in written:
        own = (analysis.response, *(formula.left.variables if formula.left else ()))
        bound.append(
            formula.bound(source.names, [n for n in source.names if n not in (*own, *set_aside)])
        )
    roles.check_modelled_once([bound[0]])
    roles.check_modelled_once(bound[2:])
    return bound


def _structure(
    analysis: Formula,
    chance: Formula,
    given: list[Formula],
    declared: dict[str, Family],
    source: Source,
) -> tuple[Structure, dict[str, Node]]:
    """Only the predictors of completeness have models. With it come the regression's variables, as
    terms for those models."""
    written = [analysis, chance, *given]
    own = (analysis.response, *analysis.variables)
    predictors = list(
        dict.fromkeys([*chance.variables, *(n for f in given for n in (f.response, *f.variables))])
    )
    frame = source.frame([*own, *predictors, *(name for f in written for name in f.indicators)])
    check_observed([*own, *predictors], frame)
    _check_families(declared, frame)

    terms = Terms((chance, analysis), tuple(given), declared, frame)
    if terms.family(analysis.response).per_level:
        raise DataError(
            f"The response {analysis.response!r} must be a number or have two levels. Recode it."
        )
    by_name: dict[str, Formula | None] = {formula.response: formula for formula in given}
    by_name |= {n: None for n in predictors if frame[n].incomplete and n not in by_name}
    order, always = roles.in_order(by_name), [name for name in predictors if name not in by_name]
    imputation = [
        by_name[name] or terms.formula(name_node(name), terms.of(always + order[:j]))
        for j, name in enumerate(order)
    ]
    # A predictor that only the missingness formula makes a factor is one in its own model too.
    coded = {n: CATEGORICAL for n in order if terms.family(n).per_level}
    models = [*(Modelled(f, Role.CONFOUNDER) for f in imputation), Modelled(analysis, Role.OUTCOME)]
    structure = Structure(tuple(models), chance, declared | coded, frame, choose_families=False)
    return structure, {name: terms.main_effect(name) for name in own}


def _check_families(declared: dict[str, Family], frame: Frame) -> None:
    for name, family in declared.items():
        if name not in frame.columns:
            raise SpecError(
                f"family names {name!r}, which is in no formula."
                f"{suggestion(str(name), frame.columns)}"
            )
        if family.regression is not None:
            raise SpecError(
                f"ipw_regression has no {family} family. For a skewed predictor, write its formula "
                f"as log({name}) ~ ...; a response needs no more than gaussian or poisson."
            )
        families.check_family(name, family, frame[name])
