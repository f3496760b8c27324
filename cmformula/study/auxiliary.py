"""What a reader should know about variables that only help with the missing values."""

from __future__ import annotations

from collections.abc import Sequence

from cmformula.spec.structure import Structure
from cmformula.support.errors import Note, listing


def auxiliary_notes(structure: Structure, asked: Sequence[str]) -> list[Note]:
    """`asked` are those that the user listed in `auxiliary=`."""
    if not structure.incomplete:
        text = "auxiliary= is not used, since the formulas' variables are complete."
        return [Note(text, code="unused-argument")] if asked else []
    return [*_in_confounder_formulas(structure), *_idle_formulas(structure)]


def _in_confounder_formulas(structure: Structure) -> list[Note]:
    upstream = set(structure.variables) - structure.descendants(*structure.ends)
    used = {name for f in structure.confounders for name in f.variables}
    names = [
        n for n in structure.variables if n in upstream & used and n not in structure.covariates
    ]
    if not names or structure.form == "conditional":
        return []
    text = (
        f"FI, SMC and DR take {listing(names)} to tell nothing more about treatment or outcome "
        "once the confounders are known. If that is doubtful, move it to auxiliary=."
    )
    return [Note(text, code="auxiliary-variable")]


def _idle_formulas(structure: Structure) -> list[Note]:
    """Confounder formulas that no chain of incomplete variables links to the analysis."""
    gaps = set(structure.incomplete)
    linked = gaps.intersection((*structure.covariates, *structure.mediator_names, *structure.ends))
    idle = {
        f.response: gaps.intersection((f.response, *f.variables)) for f in structure.confounders
    }
    while reached := [name for name, held in idle.items() if held & linked]:
        linked = linked.union(*(idle.pop(name) for name in reached))
    names = [name for name in idle if name not in structure.covariates]
    notes = []
    if names:
        text = (
            f"The formula for {listing(names)} has no effect on FI, SMC or DR, since it holds no "
            f"variable that the analysis lacks. Write auxiliary={names!r} in its place."
        )
        notes.append(Note(text, code="idle-formula", serious=True))
    if complete := [name for name in idle if name in structure.covariates]:
        text = f"The formula for {listing(complete)} is not used: all its variables are complete."
        notes.append(Note(text, code="unused-argument"))
    return notes
