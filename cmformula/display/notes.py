"""Notes merged by code and ranked, each knowing the rows of the table that it warns against."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from cmformula.support.errors import Gravity, Note, listing


@dataclass(frozen=True)
class Line(Note):
    """A note as it is printed. `against` holds a method and an estimator for each row that it
    marks, with "" for every estimator. `mark` is its number in the table."""

    methods: tuple[str, ...] = ()
    against: frozenset[tuple[str, str]] = frozenset()
    mark: str = ""

    def concerns(self, method: str, estimator: str) -> bool:
        return not self.against.isdisjoint([(method, estimator), (method, "")])

    def only_about(self, estimators: Collection[str]) -> bool:
        return bool(self.estimators) and set(self.estimators).issubset(estimators)


def merged_notes(by_method: Mapping[str, Sequence[Note]]) -> list[Line]:
    """One line for each distinct remark, headed by the methods that it concerns. Notes about no
    one method come under the label ""."""
    shared: dict[tuple[str, bool], list[tuple[str, Note]]] = {}
    for label, notes in by_method.items():
        for note in notes:
            shared.setdefault((note.text, note.serious), []).append((label, note))
    return [_line(each) for each in shared.values()]


def _line(found: list[tuple[str, Note]]) -> Line:
    (first, note), details = found[0], dict[str, str]()
    for label, each in found:
        details.setdefault(label, each.detail)
    text, detail, methods = note.text, note.detail, tuple(filter(None, details))
    if detail:
        same = len(set(details.values())) == 1
        text += f" {detail[0].upper()}{detail[1:]}" if same else f" In {first}, {detail}"
    against = frozenset(
        (label, estimator)
        for label, each in found
        for estimator in each.estimators or [""]
        if label and (each.serious or each.gravity >= Gravity.GRAVE)
    )
    text = f"({', '.join(methods)}) {text}" if methods else text
    gravity = max(each.gravity for _, each in found)
    return Line(
        text,
        code=note.code,
        serious=note.serious,
        gravity=gravity,
        subject=note.subject,
        estimators=_estimators([each for _, each in found]),
        methods=methods,
        against=against,
    )


def _estimators(notes: Sequence[Note]) -> tuple[str, ...]:
    """None are named if any of the notes concerns them all."""
    names = dict.fromkeys(name for note in notes for name in note.estimators)
    return tuple(names) if all(note.estimators for note in notes) else ()


def ranked(
    lines: Iterable[Line], methods: Sequence[str], hidden: Collection[str] = ()
) -> list[Line]:
    """The gravest first, and then those that concern the earlier of `methods`. Of lines that
    have subjects and share a code, the first names the others, which only the full summary has.
    Those about `hidden` estimators alone take the last marks, so that the others have no gap."""

    def rank(line: Line) -> tuple[bool, bool, int, int]:
        first = methods.index(line.methods[0]) if line.methods else -1
        return not line.serious, line.only_about(hidden), -line.gravity, first

    found: list[Line] = []
    groups: dict[object, list[Line]] = {}
    for line in sorted(lines, key=rank):
        key = line.code, line.serious, line.gravity == Gravity.ROUTINE, line.only_about(hidden)
        groups.setdefault(key if line.subject else len(groups), []).append(line)
    for first, *rest in groups.values():
        found.append(_speaking_for(first, rest) if first.gravity else first)
        found += [
            replace(line, serious=False, gravity=Gravity.ROUTINE, against=frozenset())
            for line in rest
        ]
    found.sort(key=rank)
    marking = sorted((x for x in found if x.against), key=lambda line: line.only_about(hidden))
    return [replace(x, mark=str(marking.index(x) + 1)) if x.against else x for x in found]


def _speaking_for(first: Line, rest: list[Line]) -> Line:
    if not rest:
        return first
    names = dict.fromkeys(
        x.subject if x.methods == first.methods else f"{x.subject} ({', '.join(x.methods)})"
        for x in rest
    )
    text = f"{first.text} Likewise for {listing(names, 12)}."
    return replace(first, text=text, against=first.against.union(*(x.against for x in rest)))


def at_a_glance(lines: Sequence[Line]) -> list[Line]:
    return [line for line in lines if line.serious or line.gravity > Gravity.ROUTINE]


def marks(lines: Sequence[Line], method: str, estimator: str) -> str:
    numbers = ",".join(line.mark for line in lines if line.concerns(method, estimator))
    return numbers and f"[{numbers}]"


def spoken(note: Note) -> str:
    mark = f"[{note.mark}] " if isinstance(note, Line) and note.mark else ""
    return f"{mark}Warning: {note.text}" if note.serious else mark + note.text
