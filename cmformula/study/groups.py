"""The variable `by`, within whose levels the effects are wanted."""

from __future__ import annotations

from dataclasses import replace

from cmformula.data.frame import Array
from cmformula.data.ingest import Source
from cmformula.effects.layout import OVERALL, Layout
from cmformula.formulas.designs.formula import Formula, term_variables
from cmformula.formulas.parsing.syntax import quoted
from cmformula.models.categorical import CATEGORICAL
from cmformula.spec.families import used_as_factor
from cmformula.spec.structure import Structure
from cmformula.study import rules
from cmformula.study.arms import size_notes
from cmformula.study.doses import dose_size_notes
from cmformula.support.errors import DataError, Note, SpecError, listing


def groups_family(structure: Structure, source: Source, by: str | None) -> dict[str, str]:
    """Check `by`, and give the family that keeps its imputed values among its levels, if it needs
    one."""
    if by is None:
        return {}
    if not structure.treatments:
        raise SpecError(
            "by= gives a treatment's effects within groups, and there is no treatment. Let the "
            f"coefficients differ, as in y ~ x * {quoted(str(by))}, or use subset=."
        )
    if isinstance(by, str) and by in (structure.a, *structure.outcomes):
        role = "the outcome" if len(structure.outcomes) == 1 else "part of the outcome"
        raise SpecError(
            f"by={by!r} is {'the treatment' if by == structure.a else role}. Groups must be "
            "defined by something that was settled before treatment."
        )
    if by in structure.mediator_names:
        raise SpecError(
            f"by={by!r} is a mediator. Groups must be defined by something that was settled before "
            f"treatment. To fix its value, use hold={{{by!r}: ...}}."
        )
    column = source.column(by)
    count, declared = len(column.support), structure.declared.get(by)
    levelled = (
        column.kind != "number"
        or structure.terms.declares_levels(by)
        or used_as_factor(by, structure.formulas)
    )
    if count > (rules.MOST_GROUPS if levelled else rules.MOST_NUMERIC_GROUPS):
        kind = (
            f"over the limit of {rules.MOST_GROUPS}"
            if levelled
            else "so it is taken to be continuous"
        )
        raise DataError(
            f"by={by!r} has {count:,} distinct values, {kind}. Cut it into a few bands first, as "
            "with pandas.cut, or merge levels."
        )
    if count < 2:
        raise DataError(f"by={by!r} has fewer than two levels, so there are no groups to compare.")
    if not column.incomplete:
        return {}
    if by not in structure.variables:
        raise SpecError(
            f"by={by!r} has missing values, and is in no formula that could impute them. Let it "
            f"modify the effect: {_modified(structure, by, column.kind == 'number' and count > 2)}"
        )
    if column.binary and (declared is None or declared.nominal):
        return {}
    if declared is not None and not (declared.per_level or declared.ordered):
        raise SpecError(
            f"by={by!r} has missing values, which the {declared} family need not impute among its "
            "levels. Declare it categorical."
        )
    return {by: CATEGORICAL.name} if column.kind == "number" and not declared else {}


def _modified(structure: Structure, by: str, coded: bool, formula: Formula | None = None) -> str:
    term = f"factor({quoted(by)})" if coded else quoted(by)
    return f"{formula or structure.outcome} + {quoted(structure.a)} * {term}"


def with_modifier(structure: Structure, formula: Formula, by: str) -> str:
    """The formula as it reads if the groups modify the treatment's effect."""
    assert structure.frame is not None
    column = structure.frame[by]
    return _modified(structure, by, column.kind == "number" and not column.binary, formula)


def with_groups(structure: Structure, source: Source, by: str | None) -> Structure:
    assert structure.frame is not None
    if by is None or by in structure.frame.columns:
        return structure
    return replace(structure, frame=structure.frame.with_column(by, source.column(by)))


def grouped(layout: Layout, structure: Structure, by: str | None) -> Layout:
    assert structure.frame is not None
    if by is None:
        return layout
    column = structure.frame[by]
    names = tuple(map(column.spell, column.support))
    if OVERALL in names:
        raise DataError(f"by={by!r} has a level {OVERALL!r}, as the overall rows do. Rename it.")
    return replace(layout, by=by, levels=tuple(column.support.tolist()), groups=(OVERALL, *names))


def modifiers(structure: Structure) -> list[str]:
    """The variables that share a term with the treatment or a mediator, in the formula of the
    outcome or of a mediator."""
    causes = {structure.a, *structure.mediator_names}
    held = (term_variables(t) for f in (*structure.mediators, structure.outcome) for t in f.terms)
    names = (name for term in held if causes.intersection(term) for name in term)
    return [name for name in dict.fromkeys(names) if name not in causes]


def unmodified_paths(structure: Structure, by: str | None) -> list[Formula]:
    """With mediators, the formulas in which the treatment acts alike in all the groups."""
    if by is None or not structure.mediators:
        return []
    return [
        formula
        for formula in (*structure.mediators, structure.outcome)
        if structure.a in formula.variables
        and not any({structure.a, by} <= set(term_variables(term)) for term in formula.terms)
    ]


def group_notes(structure: Structure, layout: Layout, clusters: Array | None) -> list[Note]:
    frame, a, by = structure.frame, structure.a, layout.by
    if by is None:
        return []
    assert frame is not None
    notes = []
    for level, name in zip(layout.levels, layout.groups[1:]):
        inside = frame.values(by) == level
        if layout.dose:
            notes += dose_size_notes(frame[a], a, clusters, inside, f" where {by} = {name}")
        else:
            notes += size_notes(frame[a], a, clusters, inside, f" and {by} = {name}")
    if len(notes) > 2:
        parts = "groups" if layout.dose else "arms within groups"
        more = f" So are those of {len(notes) - 1} more {parts}."
        notes = [replace(notes[0], text=notes[0].text + more)]
    remedy = with_modifier(structure, structure.outcome, by)
    imputed = [name for name in (by, a, structure.y) if name in structure.incomplete]
    if by not in modifiers(structure) and imputed:
        text = (
            f"The outcome formula does not let {by} modify the effect, so imputing "
            f"{listing(imputed)} from it pulls the groups' effects together. Write {remedy}"
        )
        notes.append(Note(text, code="groups-pulled-together", serious=True))
    elif by not in structure.covariates:
        text = (
            f"{by} is in neither the treatment nor the outcome formula, so the arms are not "
            f"balanced within its levels on purpose. See balance(), or write {remedy}"
        )
        notes.append(Note(text, code="groups-not-balanced", serious=bool(structure.incomplete)))
    return notes
