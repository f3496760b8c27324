"""Excel workbooks. A sheet is laid out like a text file, but its numbers are numbers already."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from cmformula.readers.body import body_of
from cmformula.readers.layout import Row, filled, find_header
from cmformula.readers.numerals import Cell
from cmformula.readers.request import Request
from cmformula.readers.table import BYTES_PER_CELL, assemble, columns_of
from cmformula.support.errors import counted, listing
from cmformula.support.extras import require

# A formula with no result beside it. One whose result is the empty text has the type "str".
_UNCOMPUTED = re.compile(
    rb"""<(?P<x>(?:\w+:)?)c\b(?![^>]*\bt=["']str["'])(?:[^>]*?\br=["'](?P<cell>\w+)["'])?[^>]*>\s*"""
    rb"<(?P=x)f\b(?:[^>]*/>|[^>]*>[^<]*</(?P=x)f>)\s*"
    rb"(?:<(?P=x)v\s*/>|<(?P=x)v>\s*</(?P=x)v>)?\s*</(?P=x)c>"
)
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["'][A-Z]+(\d+):[A-Z]+(\d+)""")
_HIDDEN = re.compile(rb"""<(?:\w+:)?row\s[^>]*hidden=["'](?:1|true)["']""")
_ESCAPE = re.compile(r"_x(00[01][0-9A-Fa-f]|005[Ff])_")  # how a workbook spells control characters
_MOST_ROWS = 1_048_576  # of a sheet in Excel


def read_xlsx(content: bytes, request: Request) -> pd.DataFrame:
    openpyxl = require("openpyxl", "files", "Reading an Excel workbook")
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        try:
            sheets = {sheet.title: sheet for sheet in book.worksheets}
            for sheet in sheets.values():
                sheet.reset_dimensions()  # some programs state too small a range
            used = [
                name
                for name, sheet in sheets.items()
                if any(cell is not None for row in _bounded(sheet, request) for cell in row)
            ]
            sheet = sheets[request.choose(list(sheets), used, "sheet")]
            rows = _rows(_bounded(sheet, request), request)
        finally:
            book.close()
    # In the mode that streams cells, openpyxl tells nothing of formulas, merging or hiding.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        xml = archive.read(sheet._worksheet_path)
    if re.search(rb"[<:]f\b", xml) and (formula := _UNCOMPUTED.search(xml)):
        place = (
            f"the formula in cell {formula['cell'].decode()}" if formula["cell"] else "a formula"
        )
        raise request.error(
            f"{place} has no saved result. Open the workbook in Excel or LibreOffice and save it."
        )
    merged, hidden = _MERGED.findall(xml), len(_HIDDEN.findall(xml))
    return _table(rows, [(int(top), int(bottom)) for top, bottom in merged], hidden, request)


def _bounded(sheet: Any, request: Request) -> Iterator[Sequence[object]]:
    """A sheet's rows. openpyxl makes up every empty row and cell before a stated position."""
    cells = 0
    for line, row in enumerate(sheet.values):
        cells += len(row)
        request.check_size(cells=cells)
        if line == _MOST_ROWS:
            raise request.error(
                f"it is over Excel's limit of {_MOST_ROWS:,} rows. Export it as CSV."
            )
        yield row


def read_xls(content: bytes, request: Request) -> pd.DataFrame:
    xlrd = require("xlrd", "files", "Reading an Excel 97-2003 workbook")
    book = xlrd.open_workbook(
        file_contents=content,
        formatting_info=True,
        encoding_override=request.encoding,
        logfile=io.StringIO(),
    )
    used = [sheet.name for sheet in book.sheets() if any(map(_has_value, sheet.get_rows()))]
    sheet = book.sheet_by_name(request.choose(book.sheet_names(), used, "sheet"))

    def value(cell: Any) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    rows = _rows(([value(cell) for cell in row] for row in sheet.get_rows()), request)
    merged = [(top + 1, bottom) for top, bottom, _, _ in sheet.merged_cells]
    return _table(rows, merged, sum(row.hidden for row in sheet.rowinfo_map.values()), request)


def _has_value(row: Sequence[Any]) -> bool:
    return any(cell.value != "" for cell in row)


def _cell(value: object) -> Cell:
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float):
        return int(value) if abs(value) < 2**53 and value == int(value) else float(value)
    if isinstance(value, datetime.datetime):
        return str(value).removesuffix(" 00:00:00")
    text = str(value)
    return _ESCAPE.sub(lambda code: chr(int(code[1], 16)), text) if "_x" in text else text


def _rows(values: Iterable[Iterable[object]], request: Request) -> list[Row]:
    """The rectangle that holds the filled cells."""
    grid: list[list[Cell]] = []
    height = width = 0
    for line, row in enumerate(values, start=1):
        cells = [_cell(value) for value in row]
        used = filled(cells)
        if used:
            height, width = line, max(width, used[-1] + 1)
        request.check_size(cells=height * width)
        request.check_memory(BYTES_PER_CELL * height * width)
        grid.append(cells[: used[-1] + 1] if used else [])
    margin = min((filled(cells)[0] for cells in grid if cells), default=0)
    return [
        (line, (cells + [""] * (width - len(cells)))[margin:])
        for line, cells in enumerate(grid[:height], start=1)
    ]


def _table(
    rows: list[Row], merged: list[tuple[int, int]], hidden: int, request: Request
) -> pd.DataFrame:
    header = find_header(rows, request)
    body = body_of(rows, header, request)
    if spans := sorted({top for top, _ in merged if header.line < top <= body[-1][0]}):
        request.note(
            f"Cells are merged in line {listing(spans)}. Only the first of them holds the value "
            "and the others were read as missing. Unmerge and fill them.",
            code="merged-cells",
        )
    if hidden:
        request.note(
            f"The sheet hides {counted(hidden, 'row')}, which were read like the others.",
            code="hidden-rows",
        )
    return assemble(columns_of(body, header, request), header, request)
