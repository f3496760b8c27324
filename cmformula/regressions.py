"""R's names for a fit without a treatment. Each makes sure that the outcome is of its kind."""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from cmformula.data.frame import Column, collation_key
from cmformula.fitting import fit
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import call_node, name_node, quoted
from cmformula.formulas.vocabulary.functions import FACTOR_MAKERS
from cmformula.models.families import FAMILIES
from cmformula.models.family import Family
from cmformula.models.gaussian import GAUSSIAN
from cmformula.models.ordinal import ORDINAL
from cmformula.results.fit import Fit
from cmformula.shards.analysis import some_in_use
from cmformula.spec.families import declared_families
from cmformula.spec.rules import MOST_LEVEL_CODES
from cmformula.spec.settling import check_observed
from cmformula.spec.spec import Spec
from cmformula.spec.surv import is_survival
from cmformula.spec.transforms import transform_of
from cmformula.study.roles import Roles, kept_of
from cmformula.support.errors import DataError, SpecError, listing, series, suggestion
from cmformula.support.validation import choice

_OF_SPEC = set(inspect.signature(Spec).parameters) - {"treatment", "outcome"}
_OF_FIT = set(inspect.signature(fit).parameters) - {"spec", "data"}
_ADVICE = {
    "treatment": "For a treatment's effect, use fit(Spec(treatment, outcome), data).",
    "outcome": "The outcome formula is the first argument.",
    "offset": "Write it in the formula, as in y ~ x + offset(log(time)).",
    "method": 'methods= names the ways to handle missing values, and link="probit" sets a link.',
    "link": "Only glm, glmer and polr take one.",
    "REML": "Fits are always by maximum likelihood.",
    "nAGQ": "The number of nodes is raised until the estimates stop moving.",
    "na_action": 'No incomplete row is dropped. For complete cases, use methods="CC".',
}
# The standard errors never rest on a family's own variance, so these are the same fits.
_QUASI = {"quasibinomial": "binomial", "quasipoisson": "poisson"}


def lm(formula: Any, data: Any, **options: Any) -> Fit:
    """Fit a linear regression whose variables may be incomplete.

    Parameters
    ----------
    formula : str
        In R's syntax. An outcome of 0 and 1 gives a linear probability model.
    data : DataFrame
        A pandas, polars or pyarrow frame. It is never changed.
    **options
        The keywords of `Spec` and of `fit`, such as `confounders`, `methods` and `weights`.

    Returns
    -------
    Fit
        The coefficients by each method.

    Examples
    --------
    >>> import cmformula as cm
    >>> fit = cm.lm("Y ~ X1 + X2", cm.datasets.corder_yang(300, seed=1), methods="FI")
    >>> fit.tidy()["term"].tolist()
    ['(Intercept)', 'X1', 'X2']
    """
    return _linear(_Call("lm", formula, data, options))


def glm(
    formula: Any, data: Any, family: Any = "gaussian", *, link: Any = None, **options: Any
) -> Fit:
    """Fit a generalised linear model whose variables may be incomplete.

    Parameters
    ----------
    formula : str
        In R's syntax.
    data : DataFrame
        A pandas, polars or pyarrow frame. It is never changed.
    family : str, statsmodels family or mapping
        "gaussian", "binomial", "poisson", "negbin" (whose dispersion is estimated, as by
        MASS::glm.nb) or "gamma". A mapping, as for `Spec`, can declare covariates' families too.
    link : str, optional
        For the binomial "logit", "probit", "cloglog" or "log", and for the gamma "inverse", "log"
        or "identity". The default is the first, as in R.
    **options
        The keywords of `Spec` and of `fit`.

    Returns
    -------
    Fit
        The coefficients by each method.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1)
    >>> cm.glm("A ~ X1 + X2", data, family="binomial", methods=["FI", "CC"]).methods
    ('FI', 'CC')
    """
    return _generalised(_glm_call("glm", formula, data, family, options), family, link)


def _glm_call(name: str, formula: Any, data: Any, family: Any, options: dict[str, Any]) -> _Call:
    declared = family if isinstance(family, Mapping) else None
    return _Call(name, formula, data, {**options, "family": declared})


def _generalised(call: _Call, family: Any, link: Any) -> Fit:
    mapped = isinstance(family, Mapping)
    if call.formula.grouping is not None and str(family).lower() in _QUASI:
        raise SpecError(
            f"A random intercept needs a likelihood, which {family} has not. For overdispersed "
            'counts use family="negbin", and for a binary outcome "binomial".'
        )
    given = (call.declared or GAUSSIAN).name if mapped else family
    chosen = _linked(call.y, given, link)
    if chosen.normal or (chosen.plain.normal and mapped):
        return _linear(call)
    call.refuse_survival()
    if chosen.plain.normal or chosen.per_level:
        raise SpecError(
            f"{call.name} has no {chosen} family. Use polr for ordered levels, multinom for "
            "unordered ones, or lm for a number."
        )
    if call.coded and not chosen.binary:
        raise SpecError(
            f"The {chosen} family needs numbers, and {call.formula.left} makes levels. Write "
            f"{quoted(call.y)} ~ ..., or use polr or multinom."
        )
    if chosen.binary and len((column := call.column()).support) > 2:
        raise DataError(
            f"The binomial family needs two values, and {call.y!r} has {_values(column)}. "
            f"{_remedy(column)}"
        )
    return call.fitted(family=chosen)


def lmer(formula: Any, data: Any, **options: Any) -> Fit:
    """Fit a linear model with a random intercept, whose variables may be incomplete.

    Parameters
    ----------
    formula : str
        With one term ``(1 | cluster)``. It is fitted by maximum likelihood, as by lme4 with
        ``REML=FALSE``.
    data : DataFrame
        A pandas, polars or pyarrow frame. It is never changed.
    **options
        The keywords of `Spec` and of `fit`.

    Returns
    -------
    Fit
        The coefficients by SMC, MI1 and CC. Their standard errors are cluster-robust.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1).assign(ward=list(range(60)) * 5)
    >>> cm.lmer("Y ~ X1 + (1 | ward)", data).methods
    ('SMC', 'MI1', 'CC')
    """
    return _linear(_Call("lmer", formula, data, options).with_intercept())


def glmer(
    formula: Any, data: Any, family: Any = "gaussian", *, link: Any = None, **options: Any
) -> Fit:
    """Fit a generalised linear model with a random intercept, whose variables may be incomplete.

    Parameters
    ----------
    formula : str
        With one term ``(1 | cluster)``. It is fitted by maximum likelihood with adaptive
        quadrature, as by lme4 with a large `nAGQ`.
    data : DataFrame
        A pandas, polars or pyarrow frame. It is never changed.
    family : str, statsmodels family or mapping
        As for `glm`.
    link : str, optional
        For the binomial "logit", "probit" or "cloglog". The gamma family needs "log".
    **options
        The keywords of `Spec` and of `fit`.

    Returns
    -------
    Fit
        The coefficients by SMC, MI1 and CC. They compare rows of one cluster.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1).assign(ward=list(range(60)) * 5)
    >>> cm.glmer("A ~ X1 + (1 | ward)", data, "binomial", methods="CC").tidy()["term"].tolist()
    ['(Intercept)', 'X1']
    """
    call = _glm_call("glmer", formula, data, family, options)
    return _generalised(call.with_intercept(), family, link)


def coxph(formula: Any, data: Any, **options: Any) -> Fit:
    """Fit a Cox model whose covariates may be incomplete.

    Parameters
    ----------
    formula : str
        With ``Surv(time, status)`` on the left. ``strata(g)`` gives each level its own baseline.
    data : DataFrame
        A pandas, polars or pyarrow frame. It is never changed.
    **options
        The keywords of `Spec` and of `fit`.

    Returns
    -------
    Fit
        The log hazard ratios by each method.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1).eval("time = exp(-Y / 5)")
    >>> cm.coxph("Surv(time, A) ~ X1 + X2", data, methods="FI").tidy()["term"].tolist()
    ['X1', 'X2']
    """
    call = _Call("coxph", formula, data, options)
    if not is_survival(call.formula):
        raise SpecError(
            f"coxph needs a time to an event, and {call.formula.left} is none. Write "
            f"Surv({quoted(call.y)}, status) ~ ..., or use lm or glm."
        )
    return call.fitted()


def polr(formula: Any, data: Any, *, link: str = "logit", **options: Any) -> Fit:
    """Fit a proportional-odds model whose variables may be incomplete, signed as MASS::polr.

    Parameters
    ----------
    formula : str
        Its outcome has three or more levels: numeric codes, or a category in its own order.
    data : DataFrame
        A pandas, polars or pyarrow frame. It is never changed.
    link : {"logit", "probit"}
        The cumulative link.
    **options
        The keywords of `Spec` and of `fit`.

    Returns
    -------
    Fit
        The coefficients, and then the thresholds, by each method.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1).eval("grade = 1 + 1 * (Y > 0) + 1 * (Y > 2)")
    >>> cm.polr("grade ~ X1 + X2", data, methods="FI").tidy()["term"].tolist()
    ['X1', 'X2', '1|2', '2|3']
    """
    call = _Call("polr", formula, data, options)
    probit = choice("link", link, ("logit", "probit")) == "probit"
    column = call.levels()
    if call.declared is not None and not call.declared.ordered:
        raise call.conflict()
    if column.binary:
        raise DataError(
            f"polr needs three or more levels, and {call.y!r} has {_values(column)}. "
            f"{_remedy(column)}"
        )
    said = call.formula.left is not None and call.formula.left.calls("ordered", "as.ordered")
    if column.kind == "factor" and not said and _merely_alphabetical(column):
        raise DataError(
            f"{call.y!r} is an unordered category, whose levels stand in the alphabet's order "
            f"({listing(column.levels[:7])}). Put them in their own order, or, if this is it, "
            f"write ordered({quoted(call.y)}) ~ ..."
        )
    return call.fitted(coding="ordered", family=ORDINAL if probit else None)


def multinom(formula: Any, data: Any, **options: Any) -> Fit:
    """Fit a multinomial logistic regression whose variables may be incomplete.

    Parameters
    ----------
    formula : str
        Its outcome is text, a category or numeric codes. Each level is compared with the first.
    data : DataFrame
        A pandas, polars or pyarrow frame. It is never changed.
    **options
        The keywords of `Spec` and of `fit`.

    Returns
    -------
    Fit
        Each level's coefficients by each method.

    Examples
    --------
    >>> import cmformula as cm
    >>> data = cm.datasets.corder_yang(300, seed=1).assign(party=["a", "b", "c"] * 100)
    >>> cm.multinom("party ~ X2", data, methods="FI").tidy()["term"].tolist()
    ['b:(Intercept)', 'b:X2', 'c:(Intercept)', 'c:X2']
    """
    call = _Call("multinom", formula, data, options)
    call.levels()
    if call.declared is not None and not call.declared.nominal:
        raise call.conflict()
    return call.fitted(coding="factor")


class _Call:
    """The arguments of the function called `name`, shared out between `Spec` and `fit`."""

    def __init__(self, name: str, formula: Any, data: Any, options: Mapping[str, Any]) -> None:
        for key in options:
            if key not in _OF_SPEC | _OF_FIT:
                advice = _ADVICE.get(key) or suggestion(key, sorted(_OF_SPEC | _OF_FIT)).strip()
                raise SpecError(f"{name} has no argument {key}=. {advice}".strip())
        if isinstance(formula, Spec) or isinstance(data, str):
            raise SpecError(f'{name} takes a formula and then a frame: {name}("y ~ x", data).')
        if not isinstance(options.get("family") or {}, Mapping):
            raise SpecError(
                f'In {name}, family maps variables to families, as in family={{"x": "ordinal"}}. '
                "To choose the outcome's, use glm."
            )
        self.name, self._data = name, data
        self._of_spec = {key: value for key, value in options.items() if key in _OF_SPEC}
        self._of_fit = {key: value for key, value in options.items() if key not in _OF_SPEC}
        self._spec = Spec(outcome=formula, **self._of_spec)
        self.formula: Formula = self._spec._written.outcome
        self.y = self.formula.response
        self.declared = self._spec._written.declared.get(self.y)
        self.coded = self.formula.left is not None and self.formula.left.calls(*FACTOR_MAKERS)

    def column(self) -> Column:
        """The outcome in the rows that will be analysed, where it may have fewer values."""
        subset, weights, frequency = map(self._of_fit.get, ("subset", "weights", "frequency"))
        roles = Roles(weights=weights, subset=kept_of(subset), frequency=frequency)
        used = some_in_use(self._spec, self._data, subset, roles)
        y = used.spec._written.y
        frame = used.rows.source.frame([y])
        check_observed([y], frame)
        return frame[y]

    def levels(self) -> Column:
        """The outcome, which must be fit to be read as levels."""
        self.refuse_survival()
        if transform_of(self.formula):
            raise SpecError(
                f"{self.name} models levels, which {self.formula.left} does not have. Write "
                f"{quoted(self.y)} ~ ..., or use lm."
            )
        column = self.column()
        if column.kind == "number" and not self.coded and len(column.support) > MOST_LEVEL_CODES:
            raise DataError(
                f"{self.name} models levels, and {self.y!r} has {_values(column)}. Use lm or glm "
                f"for a measurement. If each value is a level, write factor({quoted(self.y)}) ~ ..."
            )
        return column

    def with_intercept(self) -> _Call:
        if self.formula.grouping is None:
            raise SpecError(
                f"{self.name} needs a random intercept, as in {self.formula} + (1 | cluster). "
                f"Without one, use {self.name.removesuffix('er')}."
            )
        return self

    def refuse_survival(self) -> None:
        if is_survival(self.formula):
            raise SpecError(
                f"{self.formula.left} is a time to an event. Use coxph, not {self.name}."
            )

    def conflict(self) -> SpecError:
        return SpecError(
            f"family declares the outcome {self.y!r} {self.declared}, which {self.name} does not "
            "fit. Remove it from family, or use glm, polr or multinom to match it."
        )

    def fitted(self, coding: str | None = None, family: Family | None = None) -> Fit:
        formula, arguments = self.formula, dict(self._of_spec)
        if coding is not None:
            formula = replace(formula, left=call_node(coding, name_node(self.y)))
        if family is not None:
            arguments["family"] = {**self._spec.family, self.y: family.name}
        return fit(Spec(outcome=formula, **arguments), self._data, **self._of_fit)


def _linear(call: _Call) -> Fit:
    """The outcome stays undeclared if it can, so that the data choose what weighs the gaps."""
    call.refuse_survival()
    if call.declared is not None and not call.declared.plain.normal:
        raise call.conflict()
    column = call.column()
    if call.coded or column.kind in ("factor", "text"):
        raise DataError(
            f"A linear model needs numbers, and {call.formula.left} has levels: "
            f"{_values(column)}. {_remedy(column)}"
        )
    return call.fitted(family=GAUSSIAN if column.binary else None)


def _linked(y: str, given: Any, link: Any) -> Family:
    if isinstance(given, str):
        given = _QUASI.get(given.lower(), given)
    family = declared_families({y: given})[y]
    if link is None:
        return family
    kind, _, own = family.name.partition("(")
    links = {each.link: each for name, each in FAMILIES.items() if name.partition("(")[0] == kind}
    wanted = link if isinstance(link, str) else getattr(link, "__name__", type(link).__name__)
    wanted = wanted.lower().removesuffix("power") or wanted  # statsmodels' InversePower
    if wanted not in links:
        raise SpecError(
            f"The {kind} family takes the link {series(links, 'or')}, not {wanted!r}. Change "
            "link= or family=."
        )
    if own and wanted != family.link:
        raise SpecError(f"family has the link {family.link}, and link= says {wanted}. Give one.")
    return links[wanted]


def _merely_alphabetical(column: Column) -> bool:
    words = not column.ordered and not column.codes and isinstance(column.labels[0], str)
    levels = list(column.levels)
    return words and levels in (sorted(levels), sorted(levels, key=collation_key))


def _values(column: Column) -> str:
    return f"{len(column.support):,} values ({listing(map(column.spell, column.support[:7]))})"


def _remedy(column: Column) -> str:
    if column.binary:
        return 'Use glm with family="binomial".'
    if column.kind == "number" and len(column.support) > MOST_LEVEL_CODES:
        return "Use lm, or glm with a family for counts or positive numbers."
    return "Use polr for ordered levels or multinom for unordered ones, or recode it."
