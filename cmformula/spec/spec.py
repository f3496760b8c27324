"""The specification object."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from types import MappingProxyType
from typing import Any

from cmformula.data.ingest import Source
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.parser import parse
from cmformula.spec import roles, storage
from cmformula.spec.compatibility import CheckReport, check
from cmformula.spec.families import family_names
from cmformula.spec.structure import Structure, settle
from cmformula.support.errors import SpecError
from cmformula.support.files import PathLike


class Spec:
    """The formulas of an analysis. Immutable and picklable.

    treatment, outcome: two-sided formulas. `"A ~ 1"` is a randomised trial.
    confounders: a formula for each incomplete variable; those left out get main effects.
    missingness: a one-sided formula for the chance of being a complete row (DR and IPCW).
    family: variable name to "gaussian", "binomial", "poisson" or "categorical".
    context: your own functions and constants, by name, for use in the formulas.
    """

    __slots__ = ("_written",)
    _written: Structure

    def __init__(
        self,
        treatment: Any,
        outcome: Any,
        confounders: Any = None,
        missingness: Any = None,
        *,
        family: Mapping[str, Any] | None = None,
        context: Mapping[str, Any] | None = None,
    ) -> None:
        if context is not None and not isinstance(context, Mapping):
            raise SpecError('context maps names to functions, as in context={"f": f}.')
        names = dict(context or {})

        def read(source: Any, role: str) -> Formula:
            formula = Formula.read(source, names)
            roles.check_left_side(formula, role)
            return formula

        written = Structure(
            read(treatment, "treatment"),
            read(outcome, "outcome"),
            tuple(read(source, "confounder") for source in as_list(confounders)),
            None if missingness is None else Formula.read(missingness, names),
            family_names({} if family is None else family),
        )
        unbound = [formula.bound(None) for formula in written.formulas]
        roles.check_roles(unbound[-2], unbound[-1], unbound[:-2], written.missingness)
        object.__setattr__(self, "_written", written)

    @property
    def treatment(self) -> str:
        return str(self._written.treatment)

    @property
    def outcome(self) -> str:
        return str(self._written.outcome)

    @property
    def confounders(self) -> tuple[str, ...]:
        return tuple(map(str, self._written.confounders))

    @property
    def missingness(self) -> str | None:
        return str(self._written.missingness) if self._written.missingness else None

    @property
    def family(self) -> Mapping[str, str]:
        return MappingProxyType(self._written.declared)

    @property
    def context(self) -> Mapping[str, Any]:
        return MappingProxyType(self._written.outcome.context)

    def check(self, data: Any = None) -> CheckReport:
        """Can all the formulas hold under one joint law? With data the answer is sharper."""
        return check(self._settle(None if data is None else Source(data)))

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
    ) -> Spec:
        """A changed copy. As in R's `update`, `.` stands for what the formula had there.

        A confounder formula changes the one for the same variable, or joins the others.
        """
        names, old = {**self.context, **(context or {})}, self._written

        def changed(formula: Formula, change: Any) -> Formula:
            current = Formula(formula.left, formula.right, names)
            return current if change is None else current.updated(change)

        modelled = {formula.response: formula for formula in old.confounders}
        for change in as_list(confounders):
            name = _changed_variable(change, list(modelled), names)
            modelled[name] = changed(modelled[name], change) if name in modelled else change
        return Spec(
            changed(old.treatment, treatment),
            changed(old.outcome, outcome),
            list(modelled.values()),
            changed(old.missingness, missingness) if old.missingness else missingness,
            family={**self.family, **(family or {})},
            context=names,
        )

    def to_toml(self, path: PathLike) -> None:
        """Save the formulas and families. Of the context, only the names in use are saved."""
        formulas = [*self._written.formulas, *filter(None, [self._written.missingness])]
        nodes = [node for formula in formulas for node in formula.right.walk()]
        used = {node.value for node in nodes if node.kind in ("call", "name")}
        storage.save(path, {**self._fields(), "context": sorted(used.intersection(self.context))})

    @classmethod
    def from_toml(cls, path: PathLike, *, context: Mapping[str, Any] | None = None) -> Spec:
        return cls(**storage.load(path, context or {}), context=context)

    def _fields(self) -> dict[str, Any]:
        return {
            "treatment": self.treatment,
            "outcome": self.outcome,
            "confounders": list(self.confounders),
            "missingness": self.missingness,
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
        lines = [("Treatment", self.treatment), ("Outcome", self.outcome)]
        lines += [("Confounder", formula) for formula in self.confounders]
        lines += [("Missingness", self.missingness)] if self.missingness else []
        lines += [("Family", f"{name}: {family}") for name, family in self.family.items()]
        return "\n".join(f"{role + ':':<13}{text}" for role, text in lines)


def as_list(formulas: Any) -> list[Any]:
    if formulas is None:
        return []
    return list(formulas) if isinstance(formulas, list | tuple) else [formulas]


def _changed_variable(change: Any, modelled: list[str], context: Mapping[str, Any]) -> str:
    left = parse(change)[0] if isinstance(change, str) else Formula.read(change, context).left
    if left is not None and left.variables:
        return left.variables[0]
    if len(modelled) != 1:
        raise SpecError(f"Name the variable on the left of {change!r}, to say which to change.")
    return modelled[0]
