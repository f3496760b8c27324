"""Excel workbooks. A sheet is laid out like a text file, but its numbers are numbers already."""

from __future__ import annotations

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from cmformula.readers.body import body_of
from cmformula.readers.layout import Row, filled, find_header
from cmformula.readers.numerals import Cell
from cmformula.readers.request import Request
from cmformula.readers.table import assemble, columns_of
from cmformula.support.errors import counted, listing
from cmformula.support.extras import require

# A formula with no result beside it. One whose result is the empty text has the type "str".
_UNCOMPUTED = re.compile(
    rb'<c (?![^>]*t="str")[^>]*?r="(\w+)"[^>]*>\s*<f\b(?:[^>]*/>|[^>]*>[^<]*</f>)\s*'
    rb"(?:<v\s*/>|<v></v>)?\s*</c>"
)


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
                if any(cell is not None for row in sheet.values for cell in row)
            ]
            sheet = sheets[request.choose(list(sheets), used, "sheet")]
            rows = _rows(sheet.values, request)
        finally:
            book.close()
    # In the mode that streams cells, openpyxl tells nothing of formulas, merging or hiding.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        xml = archive.read(sheet._worksheet_path)
    if b"<f" in xml and (formula := _UNCOMPUTED.search(xml)):
        raise request.error(
            f"the formula in cell {formula[1].decode()} has no saved result. Open the workbook "
            "in Excel or LibreOffice and save it."
        )
    merged = re.findall(rb'<mergeCell ref="[A-Z]+(\d+):[A-Z]+(\d+)"', xml)
    hidden = len(re.findall(rb'<row [^>]*hidden="(?:1|true)"', xml))
    return _table(rows, [(int(top), int(bottom)) for top, bottom in merged], hidden, request)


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
    return str(value)


def _rows(values: Iterable[Iterable[object]], request: Request) -> list[Row]:
    """The rectangle that holds the filled cells."""
    grid: list[list[Cell]] = []
    height = width = visited = 0
    for line, row in enumerate(values, start=1):
        cells = [_cell(value) for value in row]
        visited += len(cells)
        used = filled(cells)
        if used:
            height, width = line, max(width, used[-1] + 1)
        request.check_size(cells=max(visited, line, height * width))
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
            "and the others were read as missing. Unmerge and fill them."
        )
    if hidden:
        request.note(f"The sheet hides {counted(hidden, 'row')}, which were read like the others.")
    return assemble(columns_of(body, header, request), header, request)
