"""Heaps at the numbers that stand for a missing value, such as -99 and 999."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from cmformula.data.frame import Array, Column, number_text
from cmformula.spec import rules
from cmformula.support.errors import Gravity, Note, counted

# 99, 997, 888, 99.9, 9.99 and their kin; -1 to -9; and the ends of the machine's integers.
_LONG_CODE = re.compile(
    r"-?(?:9+[4-9]|99+0|8{2,}|7{2,}|6{3,}|5{3,}|9+\.9+[89]?|99+\.8|3276[78]|214748364[78])"
)
_SHORT_CODE = re.compile(r"-[1-9]|[789]")


def heap_notes(
    name: str, column: Column, as_factor: bool, handled: Collection[float] = ()
) -> list[Note]:
    """`handled` are the constants that the formulas set beside the variable."""
    if column.codes and not isinstance(column.codes[0], str) and not as_factor:
        values = np.array(column.codes)[column.observed.astype(np.intp)]
    elif column.kind == "number":
        values = column.observed
    else:
        return []
    if len(values) < rules.FEWEST_ROWS_FOR_CODES:
        return []
    if not (_is_code(values.min()) or _is_code(values.max())):
        return []
    distinct, counts = np.unique(values, return_counts=True)
    low, high = _run(distinct), _run(distinct[::-1])
    # Codes at the low end would widen the range against which the high end is judged.
    start = int((distinct[:low] < -9).sum())
    top = _heap(distinct[start:], counts[start:], high, sign=1)
    below = len(distinct) - top
    bottom = _heap(-distinct[:below][::-1], counts[:below][::-1], low, sign=-1)
    rest = distinct[bottom:below]
    found = [*range(bottom), *range(below, len(distinct))]
    if not found or len(rest) < 2 or any(abs(distinct[j]) in handled for j in found):
        return []
    heaps = " and ".join(f"{_spelt(distinct[j])} in {counted(counts[j], 'row')}" for j in found)
    use = "a level" if as_factor else "a measurement"
    text = (
        f"{name} is {heaps}, far from its other values ({rest[0]:.4g} to {rest[-1]:.4g}). If that "
        f"is a code for missing, set it to missing (na= in read, or --na): it is used as {use}."
    )
    return [
        Note(
            text,
            serious=not as_factor,
            gravity=Gravity.GRAVE,
            subject=name,
            code="missing-value-code",
        )
    ]


def _spelt(value: float) -> str:
    """Seven digits, since Stata keeps 99.9 in single precision."""
    return str(int(value)) if float(value).is_integer() else number_text(float(f"{value:.7g}"))


def _is_code(value: float) -> bool:
    if -1 < value < 7:
        return False
    text = _spelt(value)
    return bool(_LONG_CODE.fullmatch(text) or _SHORT_CODE.fullmatch(text))


def _run(distinct: Array) -> int:
    """How many of the first values look like codes."""
    count = 0
    while count < min(rules.MOST_CODES, len(distinct) - 2) and _is_code(distinct[count]):
        count += 1
    return count


def _heap(distinct: Array, counts: Array, most: int, sign: int) -> int:
    """How many of the largest values are codes that stand apart. `sign` -1 mirrors the low end."""
    for size in range(min(most, len(distinct) - 2), 0, -1):
        rest, codes = distinct[:-size], distinct[-size:]
        if _apart(rest, counts[:-size], codes=codes, rows=counts[-size:].sum(), sign=sign):
            return size
    return 0


def _apart(rest: Array, counts: Array, codes: Array, rows: int, sign: int) -> bool:
    nearest, total = codes[0], counts.sum()
    gap, spread = nearest - rest[-1], rest[-1] - rest[0]
    step = np.median(np.diff(rest[-rules.VALUES_FOR_STEP :]))
    long = bool(_LONG_CODE.fullmatch(_spelt(sign * nearest)))
    common = rows >= max(rules.COMMON_CODE_ROWS, total / rules.COMMON_CODE_ONE_IN)
    if sign < 0 and nearest < 0:  # the least value is positive, as in a scale from 7 up
        return False
    if long and gap > rules.FAR_CODE_GAP * spread:
        return True
    if sign < 0 and rest[-1] <= 0:  # the only negative values of an amount
        wide = common and -np.median(np.repeat(rest, counts)) >= rules.NEGATIVE_CODE_RATIO * nearest
        unbroken = len(codes) == codes[-1] and len(codes) > 1 and gap <= 1
        apart = bool(gap >= rules.CODE_STEPS * min(step, 1) or wide)
        return rows >= rules.NEGATIVE_CODE_ROWS and not unbroken and apart
    if rows < max(rules.CODE_ROWS, rules.CODE_SHARE * total):
        return False
    if not long and sign > 0 and not (rest % 1).any():  # 8 or 9 beyond a short scale
        beyond = codes[-1] >= 8 and gap >= rules.CODE_STEPS and spread == len(rest) - 1
        return bool(beyond and rows >= total / rules.SCALE_CODE_ONE_IN)
    # The gap must dwarf the width into which as many of the nearest other rows fall.
    reach = np.searchsorted(np.cumsum(counts[::-1]), min(rows, total / rules.WIDTH_ONE_IN))
    width = rest[-1] - rest[::-1][reach]
    parts = rules.COMMON_CODE_GAP_PARTS if long and common else rules.CODE_GAP_PARTS
    return bool(gap > max(rules.CODE_STEPS * step, rules.CODE_WIDTHS * width, spread / parts))
