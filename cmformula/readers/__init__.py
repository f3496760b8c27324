"""Reading a data file into a data frame: rightly, or with a message that says why not."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable

import pandas as pd

from cmformula.readers import delimited, excel, labelled, parquet, rfiles, source
from cmformula.readers.request import MAX_BYTES, MAX_CELLS, Request
from cmformula.support.errors import CmformulaError, warn_of

__all__ = ["MAX_BYTES", "MAX_CELLS", "read"]

_READERS: dict[str, Callable[[bytes, Request], pd.DataFrame]] = {
    "text": delimited.read_text,
    "Excel": excel.read_xlsx,
    "Excel 97-2003": excel.read_xls,
    "Stata": labelled.read_stata,
    "SPSS": labelled.read_spss,
    "SPSS portable": labelled.read_spss_portable,
    "SAS": labelled.read_sas,
    "SAS transport": labelled.read_sas_transport,
    "Parquet": parquet.read_parquet,
    "R": rfiles.read_r,
}


def read(
    path: str | os.PathLike[str],
    *,
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    na: str | Iterable[str] | None = None,
    sheet: str | int | None = None,
) -> pd.DataFrame:
    """Read a local data file: delimited text, Excel, Stata, SPSS, SAS, Parquet, .rds or .rda.

    The content decides the format. The options are needed only where a file is ambiguous, and
    the `DataError` raised then names the one to give. Whatever is left out or assumed is
    reported as a `CmformulaWarning`. A file may hold up to 500 MB once decompressed, and up to
    100 million cells.

    Parameters
    ----------
    path : str or path-like
        The file, which may be compressed with gzip, bzip2, xz or zip.
    sep : str, optional
        The character between cells, or "tab", or "space" for any run of blanks.
    decimal : {".", ","}, optional
        The decimal mark. The other one may then group thousands.
    encoding : str, optional
        The encoding of text, such as "cp1250".
    na : str or list of str, optional
        Markers of a missing value besides NA, ., #N/A and the empty cell. In a labelled column a
        label serves as well as a code.
    sheet : str or int, optional
        The sheet of a workbook or the data frame of an R file, by name or counted from 1.

    Returns
    -------
    pandas.DataFrame
        The table. Factors and labelled columns are categorical.

    Raises
    ------
    DataError
        If the file is absent, damaged, ambiguous or over a limit.

    Examples
    --------
    >>> import cmformula as cm
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "trial.csv")
    ...     _ = path.write_text("dose;lead\\nlow;2,52\\nhigh;-99\\n")
    ...     print(cm.read(path, na="-99"))
       dose  lead
    0   low  2.52
    1  high   NaN
    """
    request = Request.checked(path, sep=sep, decimal=decimal, encoding=encoding, na=na, sheet=sheet)
    content = source.load(request)
    kind = source.format_of(content, request)
    if sheet is not None and kind not in ("Excel", "Excel 97-2003", "R"):
        request.note(
            f"--sheet has no effect, as a {kind} file holds one table.", code="unused-argument"
        )
    try:
        frame = _READERS[kind](content, request)
    except CmformulaError:
        raise
    except MemoryError as error:
        raise request.error("it does not fit in memory. Save only the columns you need.") from error
    except Exception as error:
        # The libraries raise errors of every type when a file is damaged.
        raise request.error(
            f"this {kind} file is damaged, protected by a password or of an unsupported kind "
            f"({error or type(error).__name__}). Save it again, or export it as CSV."
        ) from error
    if frame.empty:
        raise request.error("it holds no rows of data. Check that it was saved in full.")
    warn_of(request.notes)
    return frame
