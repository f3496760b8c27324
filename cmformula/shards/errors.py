"""What can go wrong only with shards."""

from __future__ import annotations

from cmformula.support.errors import SpecError


class TooSmall(Exception):
    """The shards are too small, for this `cause`. `count` of them would do, if that is known."""

    def __init__(self, cause: str, count: int | None = None) -> None:
        super().__init__(cause, count)
        self.cause, self.count = cause, count


def needs_all_rows(what: str, instead: str = "") -> SpecError:
    return SpecError(
        f"{what} needs all the rows in memory, and these data are analysed in shards. "
        f"{instead}{' ' if instead else ''}To have it, fit a random sample, as from "
        "data.sample(frac=0.01), or raise shard_rows= until one shard holds every row."
    )
