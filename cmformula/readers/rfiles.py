"""R's .rds and .rda files.

rdata parses the file. Its conversion is not used: that would convert every object of a workspace,
merge columns of one name, and drop the classes that give dates and labelled codes their meaning.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cmformula.readers.request import Request
from cmformula.readers.table import row_index
from cmformula.readers.typed import plain, with_labels
from cmformula.support.extras import require

_UTF8, _LATIN1 = 1 << 3, 1 << 2  # the flags with which R marks a string
# How ASCII, UTF-8 and missing strings begin. rdata makes several Python objects of each.
_STRING_HEADS = (b"\0\4\0\t", b"\0\0\x80\t", b"\0\0\0\t\xff\xff\xff\xff", b"\n262153\n")
_BYTES_PER_STRING = 400


def read_r(content: bytes, request: Request) -> pd.DataFrame:
    parser = require("rdata.parser", "files", "Reading an R file")
    expanders = dict(parser.DEFAULT_ALTREP_MAP)
    for name in (b"compact_intseq", b"compact_realseq"):
        expanders[name] = _limited(expanders[name], request)
    expanders[b"deferred_string"] = _deferred(expanders[b"deferred_string"], request)
    request.check_memory(_BYTES_PER_STRING * sum(map(content.count, _STRING_HEADS)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # about the name of the file
        try:
            parsed = parser.parse_data(content, altrep_constructor_dict=expanders)
        except NotImplementedError as error:
            kind = re.search(r"RObjectType\.(\w+)", str(error))
            what = "a raw vector" if kind and kind[1] == "RAW" else f"an object ({error})"
            raise request.error(
                f"it holds {what}, which only R can read. In R, save the data frame alone with "
                "saveRDS(), without any raw column."
            ) from error
    objects = _Objects(request, request.encoding or parsed.extra.encoding or "utf-8")
    top = parsed.object
    if objects.is_frame(top):
        if request.sheet is not None:
            request.note(
                "--sheet has no effect, as the file holds one data frame.", code="unused-argument"
            )
        return objects.frame(top)
    members = _pairs(top) if top.info.type.name == "LIST" else objects.members(top)
    frames = {name: member for name, member in members.items() if objects.is_frame(member)}
    if not frames:
        raise request.error("it holds no data frame. In R, save as.data.frame() of the object.")
    return objects.frame(frames[request.choose(list(frames), list(frames), "data frame")])


def _limited(expand: Callable[[Any], Any], request: Request) -> Callable[[Any], Any]:
    """R stores 1:n in a few bytes whatever n is."""

    def checked(state: Any) -> Any:
        request.count(cells=int(state.value[0]))
        return expand(state)

    return checked


def _deferred(expand: Callable[[Any], Any], request: Request) -> Callable[[Any], Any]:
    """R stores as.character() of numbers as the numbers; rdata spells them in Python's way."""

    def spelled(state: Any) -> Any:
        request.check_memory(_BYTES_PER_STRING * len(state.value[0].value))
        numbers = _numbers(state.value[0])
        state.value[0].value = np.zeros(len(numbers), dtype=int)
        info, strings = expand(state)
        for string, number in zip(strings, numbers):
            string.value = None if np.isnan(number) else f"{number:.15g}".encode()
        return info, strings

    return spelled


def _resolved(node: Any) -> Any:
    return node.referenced_object or node


def _numbers(node: Any) -> np.ndarray:
    # R's NA is a signalling NaN, on which NumPy would warn in later arithmetic.
    values = np.ma.filled(np.ma.asarray(node.value).astype(float), np.nan)
    return np.where(np.isnan(values), np.nan, values)


def _moments(seconds: pd.Series) -> pd.Series:
    """Microseconds reach the year 9999, unlike nanoseconds. R's infinite dates are missing."""
    known = (seconds.abs() < 9e12).to_numpy()
    ticks = np.round(1e6 * np.where(known, seconds, 0)).astype(np.int64).view("datetime64[us]")
    return pd.Series(ticks).where(known)


def _pairs(node: Any) -> dict[str, Any]:
    """A pair list, which holds the attributes of an object or the objects of a workspace."""
    pairs = {}
    while node is not None and node.info.type.name == "LIST":
        name = _resolved(node.tag).value.value.decode(errors="replace")
        pairs[name] = _resolved(node.value[0])
        node = node.value[1]
    return pairs


class _Objects:
    """Turns parsed R objects into pandas objects."""

    def __init__(self, request: Request, encoding: str) -> None:
        self.request = request
        self.encoding = encoding

    def strings(self, node: Any) -> list[Any]:
        return [] if node is None else [self._string(item) for item in node.value]

    def _string(self, node: Any) -> str | None:
        if node.value is None:
            return None
        flags = node.info.gp
        encoding = "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
        if encoding == "ANSI_X3.4-1968":  # R in the C locale passes UTF-8 through unmarked
            encoding = "utf-8"
        try:
            return str(node.value.decode(encoding))
        except (UnicodeError, LookupError) as error:
            raise self.request.error(
                f"the text {node.value[:30]!r} is not {encoding}. Give --encoding, such as cp1252."
            ) from error

    def is_frame(self, node: Any) -> bool:
        return "data.frame" in self.strings(_pairs(node.attributes).get("class"))

    def members(self, node: Any) -> dict[str, Any]:
        if node.info.type.name != "VEC":
            return {}
        names = self.strings(_pairs(node.attributes).get("names"))
        if len(set(names)) != len(node.value):
            names = [str(position + 1) for position in range(len(node.value))]
        return dict(zip(names, node.value))

    def frame(self, node: Any) -> pd.DataFrame:
        attributes = _pairs(node.attributes)
        names = [str(name) for name in self.strings(attributes.get("names"))]
        self.request.check_names(names)
        self.request.check_size(
            cells=sum(np.size(p.value) for p in node.value if isinstance(p.value, np.ndarray))
        )
        columns = {name: self._column(name, part) for name, part in zip(names, node.value)}
        if len({len(values) for values in columns.values()}) > 1:
            raise ValueError("its columns differ in length")
        frame = pd.DataFrame(columns)
        row_names = self._vector(attributes["row.names"])
        # R abbreviates the row names 1:n as c(NA, -n).
        if len(row_names) == len(frame) and not row_names.hasnans:
            frame.index = row_index(row_names)
        return frame

    def _vector(self, node: Any) -> pd.Series:
        kind = node.info.type.name
        if kind == "STR":
            return pd.Series(self.strings(node))
        values = pd.Series(_numbers(node))
        if kind == "LGL":
            return values.astype("boolean")
        return values.astype(np.int64) if kind == "INT" and not values.hasnans else values

    def _column(self, name: str, node: Any) -> pd.Series:
        attributes = _pairs(node.attributes)
        classes = self.strings(attributes.get("class"))
        matrix = "dim" in attributes and np.prod(attributes["dim"].value[1:]) != 1
        if matrix or node.info.type.name not in ("STR", "LGL", "INT", "REAL"):
            raise self.request.error(
                f"column {name!r} is a list, a matrix or of another type with no single value "
                "per row. In R, drop it or split it into ordinary columns."
            )
        values = self._vector(node)
        if "factor" in classes:
            levels = self.strings(attributes["levels"])
            kept = pd.Index([level for level in levels if level is not None])
            codes = np.append(-1, kept.get_indexer(levels))[values.fillna(0).astype(int)]
            values = pd.Series(pd.Categorical.from_codes(codes, kept, "ordered" in classes))
        elif "Date" in classes:
            return _moments(86_400 * values)
        elif "POSIXct" in classes:
            zone = next(iter(self.strings(attributes.get("tzone"))), None)
            return _moments(values).dt.tz_localize("UTC").dt.tz_convert(zone or "UTC")
        elif "integer64" in classes:  # the bits of an integer, kept in a double
            whole = np.asarray(node.value, dtype=np.float64).view(np.int64)
            values = pd.Series(pd.arrays.IntegerArray(whole, whole == np.iinfo(np.int64).min))
        elif "haven_labelled" in classes:
            return self._labelled(name, values, attributes)
        return plain(name, values, self.request)

    def _labelled(self, name: str, values: pd.Series, attributes: dict[str, Any]) -> pd.Series:
        """A column that haven brought from Stata, SPSS or SAS."""
        if "na_values" in attributes:
            values = values.mask(values.isin(self._vector(attributes["na_values"])))
        if "na_range" in attributes:
            values = values.mask(values.between(*self._vector(attributes["na_range"])))
        labels = {}
        if (codes := attributes.get("labels")) is not None:
            names = self.strings(_pairs(codes.attributes).get("names"))
            labels = dict(zip(self._vector(codes), names))
        return with_labels(name, values, labels, self.request)
