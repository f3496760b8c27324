"""Finding the separator of delimited text, and splitting the text into rows."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter

from cmformula.readers import rules
from cmformula.readers.layout import Row
from cmformula.readers.numerals import fits, is_number
from cmformula.readers.request import Request
from cmformula.support.errors import DataError

_SEPARATORS = ",;\t| "
_QUOTED = r'"(?:[^"]++|"")*+"'
_SAMPLE_CHARACTERS = 1 << 18


def shown(sep: str) -> str:
    """A separator as it is given to --sep."""
    return {"\t": "tab", " ": "space"}.get(sep, repr(sep))


def start_of(text: str) -> str:
    """The first lines, enough of them to tell the layout from."""
    end = 0
    for _ in range(rules.SAMPLE_ROWS):
        end = text.find("\n", end) + 1
        if not end:
            return text
    return text[:end]


def declared_separator(text: str) -> tuple[str | None, str]:
    """The separator named by Excel's `sep=;` line, and the text with that line left blank."""
    line = re.match(r'(?i)"?sep=([^\w"\n])"?(?:\1| )*(?=\n)', text)
    return (line[1], text[line.end() :]) if line else (None, text)


def find_separator(text: str, request: Request) -> str:
    """The separator that gives rows of one length and cells that look like values."""
    start = start_of(text)
    lines = [line.strip() for line in start.split("\n") if line.strip()]
    if len(lines) > 1 and request.decimal and not any(sep in lines[0] for sep in _SEPARATORS[:-1]):
        one_column = (fits(line, request.decimal) or line in request.missing for line in lines[1:])
        if all(one_column) and any("," in line for line in lines):
            return ";"
    start = start[: max(_SAMPLE_CHARACTERS, 8 * max(map(len, lines), default=0))]
    scores = {sep: _score(start, sep, request) for sep in _SEPARATORS if sep in start}
    ranked = sorted((sep for sep in scores if scores[sep]), key=scores.__getitem__, reverse=True)
    if not ranked:
        _refuse_other_separator(lines, request)
        return ","
    best = ranked[0]
    if (
        len(ranked) > 1
        and " " not in ranked[:2]
        and scores[best] - scores[ranked[1]] < rules.SEPARATOR_MARGIN
    ):
        raise request.error(
            f"both {shown(best)} and {shown(ranked[1])} could separate its cells. "
            "Give the separator with --sep."
        )
    if best == " " and '"' not in start and not any(map(is_number, start.split())):
        raise request.error(
            "its spaces may separate cells or words. Give --sep space, or --sep ',' if it has "
            "one column."
        )
    return best


def _score(start: str, sep: str, request: Request) -> float:
    """How much the text looks like a table with this separator; 0 if not at all."""
    try:
        found, penalty = all_rows(start, sep, request), 0.0
    except DataError:
        try:
            found, penalty = split(start, sep, strict=False), rules.BAD_QUOTING_PENALTY
        except csv.Error:
            return 0
    if sep == " ":
        penalty += rules.SPACE_PENALTY
    rows = [cells for _, cells in found if any(cells)]
    widths = Counter(map(len, rows))
    allowance = len(rows) // 2 if rows and len(rows[0]) > 1 else 0
    if not rows or 2 * widths[1] > len(rows) + allowance:
        # Mostly single cells: a table only if it ends in rows of several, below a long title.
        tail = {len(cells) for cells in rows[-2:]}
        if len(tail) != 1 or tail == {1}:
            return 0
    width, count = next((w, n) for w, n in widths.most_common() if w > 1)
    cells = [str(cell).strip() for row in rows if len(row) == width for cell in row][:3000]
    words = [cell for cell in cells if cell not in request.missing and not is_number(cell)]
    unsplit = [word for word in words if re.search(r'[,;\t|"]', word)]
    return 3 + count / len(rows) - (len(words) + len(unsplit)) / len(cells) - penalty


def _refuse_other_separator(lines: list[str], request: Request) -> None:
    """Do not take a table with an unusual separator for one column."""
    for sign in re.findall(r"""[^\w\s."'()/-]""", lines[0]) if len(lines) > 1 else []:
        if all(sign in re.sub(_QUOTED, "", line) for line in lines):
            raise request.error(
                f"every line holds {sign!r}. Give --sep {sign!r} if that separates the cells, "
                "or --sep ',' if the file has one column."
            )


def split(text: str, sep: str, *, strict: bool) -> list[Row]:
    """The rows and the lines on which they begin. A `csv.Error` carries the line at fault."""
    if sep == " " and ("\t" in text or " \n" in text or text.endswith(" ")):
        text = re.sub(rf"(?m)((?<!\S){_QUOTED})|[ \t]++($)?", _one_space, text)
    elif sep != "\t" and '\t"' in text:
        text = _unpadded(text, sep)
    reader = csv.reader(io.StringIO(text), delimiter=sep, skipinitialspace=True, strict=strict)
    rows: list[Row] = []
    line = 1
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(line) from error
    return rows


def all_rows(text: str, sep: str, request: Request) -> list[Row]:
    """Every row. Quotation marks must pair up, or rows could vanish into a cell."""
    try:
        return split(text, sep, strict=True)
    except csv.Error as error:
        line = error.args[0]
    # Quoted cells may be padded, and write.table puts a backslash before an inner quote.
    for repaired in (text, text.replace('\\"', '""')):
        try:
            return split(_unpadded(repaired, sep), sep, strict=True)
        except csv.Error as error:
            line = max(line, error.args[0])
    raise request.error(
        f"line {line} has a quotation mark that is not closed at the end of its cell, or a cell "
        f"of over {csv.field_size_limit():,} characters. Correct the line, or give --sep if the "
        f"separator is not {shown(sep)}."
    )


def _one_space(match: re.Match[str]) -> str:
    return match[1] or (" " if match[2] is None else "")


def _unpadded(text: str, sep: str) -> str:
    if sep == " ":
        return text
    blanks, edge = ("[ ]*+" if sep == "\t" else "[ \t]*+"), rf"[^{re.escape(sep)}\n]"
    return re.sub(rf"(?<!{edge}){blanks}({_QUOTED}){blanks}(?!{edge})", r"\1", text)
