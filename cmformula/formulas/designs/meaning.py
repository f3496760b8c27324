"""Terms that would quietly mean nothing, or something else, judged on the user's own data."""

from __future__ import annotations

import re

import numpy as np

from cmformula.data.doubts import level_doubts
from cmformula.data.frame import Frame, number_text
from cmformula.formulas.designs.evaluator import COMPARISONS, Evaluator, located
from cmformula.formulas.designs.formula import Formula
from cmformula.formulas.parsing.syntax import Node
from cmformula.formulas.vocabulary.values import Value
from cmformula.support.errors import Note, UnknownLevelError, listing, suggestion

_MATCHING = ("==", "!=", "%in%")
_NUMERAL = re.compile(r"-?(?:Inf|[\d.]+(?:e[-+]\d+)?)")


def check_comparisons(formula: Formula, frame: Frame) -> list[Note]:
    """Refuse a comparison with what is no level. Warn of one that no row answers differently."""
    notes = []
    evaluate = None
    for factor in (*formula.factors, *filter(None, [formula.left])):
        found = [n for n in factor.walk() if n.kind == "operator" and n.value in COMPARISONS]
        if not found or not set(factor.variables) <= set(frame.columns):
            continue
        evaluate = evaluate or Evaluator(formula, frame)
        for node in reversed(found):
            with located(node), np.errstate(all="ignore"):
                _check_levels(node, evaluate, frame)
        if factor is not formula.left and not factor.indicators:
            notes += _constant(factor, evaluate(factor, frame), frame)
    return notes


def column_doubts(formulas: list[Formula], frame: Frame) -> list[Note]:
    """Doubts about the levels of the variables. `tolower(x)` has settled those about case."""
    sides = [node for f in formulas for node in (*f.factors, f.left) if node]
    folding = (n for side in sides for n in side.walk() if n.calls("tolower", "toupper"))
    folded = {name for node in folding for name in node.variables}
    names = dict.fromkeys(name for node in sides for name in node.variables)
    return [note for name in names for note in level_doubts(name, frame[name], name in folded)]


def _check_levels(node: Node, evaluate: Evaluator, frame: Frame) -> None:
    sides = evaluate.operands(node, frame)
    if len(sides) != 2 or sides[0].by_row == sides[1].by_row:
        return
    side = 0 if sides[0].by_row else 1
    subject, value, constant = node.args[side], sides[side], sides[1 - side]
    if node.value not in _MATCHING and not value.ordered:
        return
    known = Value(constant.data[~np.isnan(constant.data)], constant.kind, constant.levels)
    wanted, levels = known.texts(), list(value.levels)
    if coded := evaluate.labelled_column(subject):
        column = frame[coded]
        codes = [code if isinstance(code, str) else number_text(code) for code in column.codes]
        if value.kind == "number":
            wanted, levels = Value(known.data).texts(), codes
        else:
            levels += column.declared
        shown = [f"{code} = {level!r}" for code, level in zip(codes, column.levels)]
    elif value.kind == "number":
        words = [text for text in wanted if not _NUMERAL.fullmatch(text)]
        if constant.labelled and words:
            raise UnknownLevelError(
                f"{subject.text[:80]} holds numbers, so it is never {words[0]!r}. Compare it with "
                f"a number.{node.span.underlined()}"
            )
        return
    else:
        if value.kind == "logical" and not constant.labelled:
            levels += ["0", "1"]
        elif subject.kind == "name":
            levels += frame[subject.value].declared
        shown = [repr(level) for level in value.levels]
    if unknown := [text for text in wanted if text not in levels]:
        spelt = repr(unknown[0]) if constant.labelled else unknown[0]
        near = suggestion(unknown[0], value.levels) if constant.labelled else ""
        raise UnknownLevelError(
            f"{spelt} is not a level of {subject.text[:80]}. Its levels are "
            f"{listing(shown, 20)}.{near}{node.span.underlined()}"
        )


def _constant(factor: Node, value: Value, frame: Frame) -> list[Note]:
    if not value.by_row or value.data.shape != frame.shape:
        return []
    seen = value.data[~np.isnan(value.data)]
    if not len(seen) or (seen != seen[0]).any():
        return []
    spelt = value.levels[int(seen[0])] if value.levels else number_text(seen[0])
    text = (
        f"{factor.text[:80]} is {spelt} in every row where it is observed, so it adjusts for "
        f"nothing. Check it against the values of {listing(factor.variables)}."
    )
    return [Note(text, serious=True, code="constant-term")]
