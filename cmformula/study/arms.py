"""The treatment's arms: which they are, which is compared with which, and reasons to doubt them."""

from __future__ import annotations

import re
from collections.abc import Iterable
from itertools import combinations
from typing import Any

import numpy as np

from cmformula.data.frame import Array, Column, Frame
from cmformula.effects.layout import Layout
from cmformula.formulas.parsing.syntax import quoted
from cmformula.spec.rules import MOST_ARMS
from cmformula.study import rules
from cmformula.support.errors import (
    DataError,
    Gravity,
    Note,
    SpecError,
    counted,
    listing,
    suggestion,
)

_NO_ARM = {"", "na", "nan", "none", "null", "missing", "unknown", "dk", "refused"}


def arms_of(name: str, column: Column, estimand: str, treated: Any, reference: Any) -> Layout:
    support = column.support
    _check_count(name, column)
    chosen, base = (
        _position(argument, given, name, column)
        for argument, given in (("treated", treated), ("reference", reference))
    )
    if len(support) == 2:
        if chosen is not None and chosen == base:
            raise SpecError(
                f"treated= and reference= name the same one of the two arms of {name!r}. Give one."
            )
        support = support[::-1] if chosen == 0 or base == 1 else support
        return Layout(tuple(map(column.spell, support)), values=tuple(support.tolist()))
    levels = tuple(map(column.spell, support))
    if estimand == "ATT" and chosen is None:
        raise SpecError(
            f"{name!r} has {len(levels)} arms, so the ATT needs treated= to say whose effect is "
            f"wanted. Choose from {listing(levels, MOST_ARMS)}."
        )
    treated_arm = 1 if chosen is None else chosen
    return Layout(levels, base or 0, treated_arm, values=tuple(support.tolist()))


def _check_count(name: str, column: Column) -> None:
    count, levels = len(column.support), [column.spell(value) for value in column.support[:50]]
    if count == 1:
        raise DataError(
            f"The treatment {name!r} has one level ({levels[0]}), so there is nothing to compare. "
            "The data need both treated and control rows."
        )
    found = f"The treatment {name!r} has {count:,} levels ({listing(levels)})"
    if count > MOST_ARMS:
        raise DataError(
            f"{found}, and the limit is {MOST_ARMS} arms. Merge levels. If it is a dose, pass it "
            f"as numbers, and write as.numeric({quoted(name)}) ~ ..."
        )
    if count > 2 and column.kind == "number":
        raise DataError(
            f"{found}, which are numbers. If they stand for arms, write factor({quoted(name)}) ~ "
            "... or declare its family categorical. If they are a dose, write "
            f"as.numeric({quoted(name)}) ~ ..."
        )


def _position(argument: str, given: Any, name: str, column: Column) -> int | None:
    if given is None:
        return None
    if (value := column.find(given)) is None:
        levels = [column.spell(value) for value in column.support]
        near = suggestion(str(given), levels) if len(levels) > 2 else ""
        raise SpecError(
            f"{argument}={given!r} is not a level of {name!r}.{near} "
            f"Use {', '.join(levels[:-1])} or {levels[-1]}."
        )
    return int(np.searchsorted(column.support, value))


def size_notes(
    arms: Column, name: str, clusters: Array | None, among: Array | bool = True, where: str = ""
) -> list[Note]:
    """A standard error learns each arm's variance from that arm's own rows or clusters. `among`
    marks the rows of a group, which `where` describes."""
    notes, unit = [], "row" if clusters is None else "cluster"
    for value in arms.support:
        inside, arm = (arms.values == value) & among, f"{name} = {arms.spell(value)}{where}"
        rows = int(inside.sum())
        if rows <= rules.REFUSED_ARM_ROWS and (where or not arms.binary):
            others = [arms.spell(other) for other in arms.support if other != value]
            near = "" if where else suggestion(arms.spell(value), others)
            remedy = "Merge levels" if where else "Correct its spelling, merge it with another arm"
            only = "only " if rows else ""
            raise DataError(
                f"There {'is' if rows == 1 else 'are'} {only}{counted(rows, 'row')} with {arm}, "
                f"too few to compare: each needs more than {rules.REFUSED_ARM_ROWS}.{near} "
                f"{remedy}, or leave those rows out."
            )
        count = rows if clusters is None else len(np.unique(clusters[inside]))
        if count == 1 and clusters is not None:
            raise DataError(
                f"All rows with {arm} are in one cluster, so the treatment's effect cannot be told "
                "from that cluster's. Each arm needs several clusters."
            )
        if count < rules.SMALL_ARM:
            text = f"With {arm} in only {counted(count, unit)}, the standard errors are rough."
            notes.append(Note(text, code="small-arm", serious=True))
    return notes


def doubtful_arms(arms: Column, name: str) -> list[Note]:
    """A slip in the data must not become a third arm unremarked."""
    if arms.binary:
        return []
    counts = {arms.spell(value): int((arms.values == value).sum()) for value in arms.support}
    levels, texts = sorted(counts, key=counts.__getitem__), {}
    for level in levels:
        if (
            counts[level] < rules.RARE_ARM_SHARE * len(arms.observed)
            and counts[level] < counts[levels[-1]] / rules.RARE_ARM_RATIO
        ):
            texts[level] = "is rare. If it is a slip or a code for missing, correct it"
        if _letters(level) in _NO_ARM - {"none"} or re.fullmatch(r"-?9{2,}|-9", level):
            texts[level] = "looks like a mark for a missing value. If it is one, set it to missing"
    for rarer, commoner in combinations(levels, 2):
        if _alike(rarer, commoner):
            texts[rarer] = f"is spelt much like {commoner!r}. If they are one arm, correct it"
    return [
        Note(
            f"{name} = {level!r} ({counted(counts[level], 'row')}) counts as an arm, but {text}.",
            code="doubtful-arm",
            serious=True,
        )
        for level, text in texts.items()
    ]


def _letters(level: str) -> str:
    return re.sub(r"[\s_./?-]", "", level.casefold())


def _alike(first: str, second: str) -> bool:
    """The same but for case and spacing, or for one slip of the finger in a word. Names that differ
    in a number or in a closing letter, as `dose 1` and `drug A` do, are meant to differ."""
    if re.findall(r"[-+]?[\d.]*\d", first) != re.findall(r"[-+]?[\d.]*\d", second):
        return False
    short, long = sorted(map(_letters, (first, second)), key=len)
    if short == long:
        return True
    words = [re.findall(r"[^\W_]+", level.casefold()) for level in (first, second)]
    changed = set(words[0]) ^ set(words[1])
    if max(map(len, changed), default=0) < rules.MISSPELT_WORD_LETTERS or any(
        re.search(r"[a-z][A-Z]+$", x) for x in (first, second)
    ):
        return False
    if len(short) != len(long):
        return any(long[:j] + long[j + 1 :] == short for j in range(len(long)) if long[j].isalpha())
    places = [j for j, (one, other) in enumerate(zip(short, long)) if one != other]
    swapped = len(places) == 2 and places[1] == places[0] + 1 and sorted(short) == sorted(long)
    return swapped or (len(places) == 1 and places[0] < len(long) - 1)


def one_arm_notes(frame: Frame, names: Iterable[str], treatment: str) -> list[Note]:
    """Warn of variables that are never observed in an arm, or missing in one arm alone."""
    arms, notes = frame[treatment], []
    others = "arm" if arms.binary else "arms"
    for name in names:
        missing = frame[name].missing & ~arms.missing
        for value in arms.support:
            inside, arm = arms.values == value, f"{treatment} = {arms.spell(value)}"
            if not (inside & ~missing).any():
                text = (
                    f"{name} is never observed where {arm} ({frame.name_rows(inside)}). Its values "
                    f"there rest wholly on extrapolation from the other {others}. Report the "
                    "analysis without it too."
                )
                notes.append(
                    Note(
                        text,
                        code="never-observed-in-arm",
                        serious=True,
                        gravity=Gravity.GRAVE,
                        subject=name,
                    )
                )
            elif (
                not (missing & ~inside).any()
                and inside.mean() ** missing.sum() < rules.ONE_ARM_MISSING_P_VALUE
            ):
                text = (
                    f"{name} is missing in one arm only, where {arm} ({frame.name_rows(missing)}). "
                    "Check how it was collected: complete rows then misrepresent that arm."
                )
                many = bool(missing[inside].mean() > rules.ONE_ARM_MISSING_SHARE)
                gravity = Gravity.USUAL if many else Gravity.ROUTINE
                notes.append(
                    Note(
                        text, code="missing-in-one-arm", serious=many, gravity=gravity, subject=name
                    )
                )
    return notes
