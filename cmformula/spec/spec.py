"""The specification object."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from cmformula.data.exports import Export
from cmformula.data.ingest import Source
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.designs.meaning import check_comparisons
from cmformula.formulas.designs.spelling import matched, respelt
from cmformula.formulas.parsing.parser import parse
from cmformula.spec import roles, storage
from cmformula.spec.compatibility import CheckReport, check, with_notes
from cmformula.spec.families import declared_families
from cmformula.spec.settling import settle
from cmformula.spec.structure import Role, Structure
from cmformula.support.errors import SpecError
from cmformula.support.files import PathLike


class Spec:
    """The formulas of an analysis. Immutable and picklable.

    Parameters
    ----------
    treatment, outcome : str
        Two-sided formulas in R's syntax, or formula objects of patsy or formulaic. `"A ~ 1"` is a
        randomised trial, and `"Surv(time, status) ~ A + x"` a Cox model. Without a treatment, a fit
        gives the outcome formula's coefficients.
    confounders : str or list of str, optional
        A formula for each incomplete variable. Those left out get main effects.
    missingness : str, optional
        A one-sided formula for the chance of being a complete row (DR and IPCW).
    family : mapping, optional
        Variable name to "gaussian", "binomial", "poisson", "negbin", "mixture", "ordinal" or
        "categorical", or to a statsmodels family. Those left out are chosen from the data.
    context : mapping, optional
        Your own functions and constants, by name, for use in the formulas.
    censoring : str, optional
        A one-sided formula for the hazard of being censored, which AIPW uses for a time to an
        event. By default it has the treatment and the complete covariates.
    auxiliary : str or list of str, optional
        Columns that help to predict the missing values and are not adjusted for, such as "z",
        "log(u)" or "factor(g)". They may follow the treatment, and may be incomplete.
    mediators : str or list of str, optional
        A formula for each variable through which the treatment may act, such as "M ~ A + x", in
        causal order. A fit then splits the effect into a direct and an indirect part.

    Examples
    --------
    >>> import cmformula as cm
    >>> print(cm.Spec("A ~ age + bmi", "Y ~ A + age + bmi", "log(bmi) ~ age"))
    Treatment:   A ~ age + bmi
    Outcome:     Y ~ A + age + bmi
    Confounder:  log(bmi) ~ age
    """

    __slots__ = ("_written",)
    _written: Structure

    def __init__(
        self,
        treatment: Any = None,
        outcome: Any = None,
        confounders: Any = None,
        missingness: Any = None,
        *,
        family: Mapping[str, Any] | None = None,
        context: Mapping[str, Any] | None = None,
        censoring: Any = None,
        auxiliary: str | Sequence[str] | None = None,
        mediators: Any = None,
    ) -> None:
        if context is not None and not isinstance(context, Mapping):
            raise SpecError('context maps names to functions, as in context={"f": f}.')
        names = dict(context or {})

        def read(source: Any, role: str) -> Formula:
            formula = Formula.read(source, names)
            roles.check_left_side(formula, role)
            return formula

        if outcome is None:
            raise SpecError(
                'A specification needs an outcome formula: Spec("A ~ x", "y ~ A + x"), or for a '
                'regression without a treatment Spec(outcome="y ~ x").'
            )
        written = Structure(
            (),
            missingness=None if missingness is None else Formula.read(missingness, names),
            declared=declared_families({} if family is None else family),
            censoring=None if censoring is None else Formula.read(censoring, names),
        )
        given = {
            Role.TREATMENT: [] if treatment is None else [treatment],
            Role.OUTCOME: [outcome],
            Role.CONFOUNDER: as_list(confounders),
            Role.AUXILIARY: [_auxiliary_formula(each) for each in as_list(auxiliary)],
            Role.MEDIATOR: as_list(mediators),
        }
        for role, sources in given.items():
            written = written.replacing(role, [read(each, role.name.lower()) for each in sources])
        unbound = (model._replace(formula=model.formula.bound(None)) for model in written.models)
        roles.check_roles(replace(written, models=tuple(unbound)))
        object.__setattr__(self, "_written", written)

    @property
    def treatment(self) -> str | None:
        """The treatment formula.

        Returns
        -------
        str or None
            As R would print it.

        Examples
        --------
        >>> import cmformula as cm
        >>> cm.Spec("A~x", "Y~A+x").treatment
        'A ~ x'
        """
        return str(self._written.treatment) if self._written.treatments else None

    @property
    def outcome(self) -> str:
        """The outcome formula.

        Returns
        -------
        str
            As R would print it.

        Examples
        --------
        >>> import cmformula as cm
        >>> cm.Spec("A~x", "Y~A+x").outcome
        'Y ~ A + x'
        """
        return str(self._written.outcome)

    @property
    def confounders(self) -> tuple[str, ...]:
        """The confounder formulas that were written, without those that a fit assumes.

        Returns
        -------
        tuple of str
            In the order given.

        Examples
        --------
        >>> import cmformula as cm
        >>> cm.Spec("A ~ x", "Y ~ A + x", "x ~ age").confounders
        ('x ~ age',)
        """
        return tuple(map(str, self._written.confounders))

    @property
    def missingness(self) -> str | None:
        """The formula for the chance of being a complete row.

        Returns
        -------
        str or None
            None if it is left to the default.

        Examples
        --------
        >>> import cmformula as cm
        >>> cm.Spec("A ~ x", "Y ~ A + x", missingness="~ A + Y").missingness
        '~ A + Y'
        """
        return str(self._written.missingness) if self._written.missingness else None

    @property
    def censoring(self) -> str | None:
        """The formula for the hazard of being censored.

        Returns
        -------
        str or None
            None if it is left to the default.

        Examples
        --------
        >>> import cmformula as cm
        >>> cm.Spec("A ~ x", "Surv(time, status) ~ A + x", censoring="~ A").censoring
        '~ A'
        """
        return str(self._written.censoring) if self._written.censoring else None

    @property
    def auxiliary(self) -> tuple[str, ...]:
        """The auxiliary variables.

        Returns
        -------
        tuple of str
            In the order given.

        Examples
        --------
        >>> import cmformula as cm
        >>> cm.Spec("A ~ x", "Y ~ A + x", auxiliary=["z", "log(u)"]).auxiliary
        ('z', 'log(u)')
        """
        return tuple(str(formula.left) for formula in self._written.auxiliaries)

    @property
    def mediators(self) -> tuple[str, ...]:
        """The mediators' formulas.

        Returns
        -------
        tuple of str
            In the order given.

        Examples
        --------
        >>> import cmformula as cm
        >>> cm.Spec("A ~ x", "Y ~ A * M + x", mediators="M ~ A + x").mediators
        ('M ~ A + x',)
        """
        return tuple(map(str, self._written.mediators))

    @property
    def family(self) -> Mapping[str, str]:
        """The families that were declared.

        Returns
        -------
        mapping
            From variable to the family's name. It cannot be changed.

        Examples
        --------
        >>> import cmformula as cm
        >>> dict(cm.Spec("A ~ x", "Y ~ A + x", family={"Y": "Poisson"}).family)
        {'Y': 'poisson'}
        """
        return MappingProxyType({name: each.name for name, each in self._written.declared.items()})

    @property
    def context(self) -> Mapping[str, Any]:
        """Your own functions and constants.

        Returns
        -------
        mapping
            By name. It cannot be changed.

        Examples
        --------
        >>> import cmformula as cm
        >>> cm.Spec("A ~ I(x > limit)", "Y ~ A + x", context={"limit": 30}).context["limit"]
        30
        """
        return MappingProxyType(self._written.outcome.context)

    def check(self, data: Any = None) -> CheckReport:
        """Can all the formulas hold under one joint distribution?

        Parameters
        ----------
        data : DataFrame, optional
            With data the answer is sharper, and covers the formulas that a fit would assume.

        Returns
        -------
        CheckReport
            Its `verdict`, with the terms at fault and what to write instead.

        Examples
        --------
        >>> import cmformula as cm
        >>> cm.Spec("A ~ x", "Y ~ A + x", "x ~ 1").check().verdict
        'independent'
        """
        if data is None:
            return check(self._settle(None))
        spec, source, _ = self._matched(Export(data))
        structure = spec._settle(source)
        assert structure.frame is not None
        for formula in filter(None, (*structure.formulas, structure.missingness)):
            check_comparisons(formula, structure.frame)
        return with_notes(check(structure), source.notes)

    def _matched(
        self, source: Export, columns: Iterable[object] = (), more: Iterable[Formula] = ()
    ) -> tuple[Spec, Export, dict[str, str]]:
        """The specification and the source with one spelling for each column, and the mapping to
        it that other `columns` and `more` formulas need."""
        old = self._written
        formulas = [*old.every_formula, *more]
        source, spelling = matched(source, formulas, [*old.declared, *columns])
        if not spelling:
            return self, source, spelling
        spec = Spec(
            respelt(old.treatment, spelling) if old.treatments else None,
            respelt(old.outcome, spelling),
            [respelt(formula, spelling) for formula in old.confounders],
            old.missingness and respelt(old.missingness, spelling),
            family={spelling.get(name, name): family for name, family in self.family.items()},
            context=self.context,
            censoring=old.censoring and respelt(old.censoring, spelling),
            auxiliary=[str(respelt(formula, spelling).left) for formula in old.auxiliaries],
            mediators=[respelt(formula, spelling) for formula in old.mediators],
        )
        return spec, source, spelling

    def _settle(self, source: Source | None, set_aside: Collection[str] = ()) -> Structure:
        return settle(self._written, source, set_aside)

    def update(
        self,
        *,
        treatment: Any = None,
        outcome: Any = None,
        confounders: Any = None,
        missingness: Any = None,
        family: Mapping[str, Any] | None = None,
        context: Mapping[str, Any] | None = None,
        censoring: Any = None,
        auxiliary: str | Sequence[str] | None = None,
        mediators: Any = None,
    ) -> Spec:
        """A changed copy. As in R's `update`, `.` stands for what the formula had there.

        Parameters
        ----------
        treatment, outcome, missingness, censoring : str, optional
            The change to that formula.
        confounders, mediators : str or list of str, optional
            Each changes the formula for the same variable, or joins the others.
        family, context : mapping, optional
            Entries to add or replace.
        auxiliary : str or list of str, optional
            Variables to add.

        Returns
        -------
        Spec
            The copy.

        Examples
        --------
        >>> import cmformula as cm
        >>> cm.Spec("A ~ x", "Y ~ A + x").update(outcome=". ~ . + I(x^2)").outcome
        'Y ~ A + x + I(x^2)'
        """
        names, old = {**self.context, **(context or {})}, self._written

        def changed(formula: Formula, change: Any) -> Formula:
            current = Formula(formula.left, formula.right, names)
            return current if change is None else current.updated(change)

        def each_changed(formulas: Sequence[Formula], changes: Any) -> list[Formula]:
            modelled = {formula.response: formula for formula in formulas}
            for change in as_list(changes):
                name = _changed_variable(change, list(modelled), names)
                modelled[name] = changed(modelled[name], change) if name in modelled else change
            return list(modelled.values())

        return Spec(
            changed(old.treatment, treatment) if old.treatments else treatment,
            changed(old.outcome, outcome),
            each_changed(old.confounders, confounders),
            changed(old.missingness, missingness) if old.missingness else missingness,
            family={**self.family, **(family or {})},
            context=names,
            censoring=changed(old.censoring, censoring) if old.censoring else censoring,
            auxiliary=list(dict.fromkeys([*self.auxiliary, *as_list(auxiliary)])),
            mediators=each_changed(old.mediators, mediators),
        )

    def to_toml(self, path: PathLike) -> None:
        """Save the formulas and families. Of the context, only the names in use are saved.

        Parameters
        ----------
        path : str or path-like
            The file, which is replaced whole or not at all.

        Examples
        --------
        >>> import cmformula as cm
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "spec.toml")
        ...     cm.Spec("A ~ x", "Y ~ A + x").to_toml(path)
        ...     print(path.read_text(), end="")
        format = 1
        treatment = "A ~ x"
        outcome = "Y ~ A + x"
        """
        written = self._written
        nodes = [node for formula in written.every_formula for node in formula.right.walk()]
        nodes += [n for part in written.surv or () if part is not None for n in part.walk()]
        used = {node.value for node in nodes if node.kind in ("call", "name")}
        storage.save(path, {**self._fields(), "context": sorted(used.intersection(self.context))})

    @classmethod
    def from_toml(cls, path: PathLike, *, context: Mapping[str, Any] | None = None) -> Spec:
        """Load what `to_toml` saved, or a file of that form typed by hand.

        Parameters
        ----------
        path : str or path-like
            The file, in UTF-8 or UTF-16.
        context : mapping, optional
            The functions and constants that the file names. It holds no code itself.

        Returns
        -------
        Spec
            The specification.

        Examples
        --------
        >>> import cmformula as cm
        >>> import pathlib, tempfile
        >>> spec = cm.Spec("A ~ x", "Y ~ A + x")
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     spec.to_toml(pathlib.Path(folder, "spec.toml"))
        ...     cm.Spec.from_toml(pathlib.Path(folder, "spec.toml")) == spec
        True
        """
        return cls(**storage.load(path, context or {}), context=context)

    def _fields(self) -> dict[str, Any]:
        return {
            "treatment": self.treatment,
            "outcome": self.outcome,
            "confounders": list(self.confounders),
            "missingness": self.missingness,
            **({"censoring": self.censoring} if self.censoring else {}),
            **({"auxiliary": list(self.auxiliary)} if self.auxiliary else {}),
            **({"mediators": list(self.mediators)} if self.mediators else {}),
            "family": dict(self.family),
        }

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A Spec is immutable. Use spec.update(...) for a changed copy.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getstate__(self) -> dict[str, Any]:
        return {**self._fields(), "context": dict(self.context)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        Spec.__init__(self, **state)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Spec) or self._fields() != other._fields():
            return False
        mine, theirs = self.context, other.context
        return mine.keys() == theirs.keys() and all(
            mine[name] is theirs[name] or repr(mine[name]) == repr(theirs[name]) for name in mine
        )

    def __hash__(self) -> int:
        return hash((self.treatment, self.outcome, self.confounders, self.missingness))

    def __repr__(self) -> str:
        given = [f"    {key}={value!r},\n" for key, value in self._fields().items() if value]
        return f"Spec(\n{''.join(given)})"

    def __str__(self) -> str:
        lines = [("Treatment", self.treatment)] if self.treatment else []
        lines += [("Mediator", formula) for formula in self.mediators]
        lines.append(("Outcome", self.outcome))
        lines += [("Confounder", formula) for formula in self.confounders]
        lines += [("Missingness", self.missingness)] if self.missingness else []
        lines += [("Censoring", self.censoring)] if self.censoring else []
        lines += [("Auxiliary", ", ".join(self.auxiliary))] if self.auxiliary else []
        lines += [("Family", f"{name}: {family}") for name, family in self.family.items()]
        return "\n".join(f"{role + ':':<13}{text}" for role, text in lines)


def as_list(formulas: Any) -> list[Any]:
    if formulas is None:
        return []
    return list(formulas) if isinstance(formulas, list | tuple) else [formulas]


def _auxiliary_formula(variable: Any) -> str:
    """Its right side is supplied once the data are known."""
    if not isinstance(variable, str) or "~" in re.sub("`.*?`", "", variable):
        raise SpecError(
            f'auxiliary lists columns, as in auxiliary=["z", "log(u)"], not {variable!r}. Their '
            "formulas are supplied."
        )
    return f"{variable} ~ 1"


def _changed_variable(change: Any, modelled: list[str], context: Mapping[str, Any]) -> str:
    left = parse(change)[0] if isinstance(change, str) else Formula.read(change, context).left
    if left is not None and left.variables:
        return left.variables[0]
    if len(modelled) != 1:
        raise SpecError(f"Name the variable on the left of {change!r}, to say which to change.")
    return modelled[0]
