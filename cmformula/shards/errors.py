"""What can go wrong only with shards."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

from cmformula.support.errors import DataError, SpecError


class TooSmall(Exception):
    """The shards are too small, for this `cause`. `count` of them would do, if that is known."""

    def __init__(self, cause: str, count: int | None = None) -> None:
        super().__init__(cause, count)
        self.cause, self.count = cause, count


@contextmanager
def explaining_wrong_types() -> Iterator[None]:
    """Dask guesses a text file's types from its first rows, which gaps often mislead."""
    try:
        yield
    except ValueError as error:
        if not str(error).startswith("Mismatched dtypes found"):
            raise
        raise DataError(
            "Dask guessed the columns' types from the first rows, and later rows have others. Give "
            "dask.dataframe.read_csv usecols= with the columns that you analyse, "
            "assume_missing=True for whole numbers with gaps, and dtype={'name': str} for each "
            f"column of text that starts with gaps.\n\n{error}"
        ) from None


def needs_all_rows(what: str, instead: str = "") -> SpecError:
    return SpecError(
        f"{what} needs all the rows in memory, and these data are analysed in shards. "
        f"{instead}{' ' if instead else ''}To have it, fit a random sample, as from "
        "data.sample(frac=0.01), or raise shard_rows= until one shard holds every row."
    )
