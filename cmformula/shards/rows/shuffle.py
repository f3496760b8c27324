"""Brings each shard's rows together, in the order that they had in the data.

Each partition is cut into a piece for every shard. A cluster moves the pieces by Dask's own
shuffle, which starts again if a worker is lost. One machine writes them to a temporary folder,
since Dask's shuffle for it keeps gigabytes in memory.
"""

from __future__ import annotations

import pickle
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cmformula.shards.rows.dealing import Deal
from cmformula.shards.rows.partitions import Partitions, joined
from cmformula.shards.rows.scheduler import task
from cmformula.support.errors import CmformulaError

Work = Callable[[int, Callable[[], pd.DataFrame]], Any]  # given a shard's number, and its reader


def on_shards(parts: Partitions, deal: Deal, work: Work) -> list[Any]:
    if parts.scheduler.client is not None:
        return _by_network(parts, deal, work)
    import dask

    place = dask.config.get("temporary-directory", None)
    with tempfile.TemporaryDirectory(prefix="cmformula-", dir=place) as folder:
        paths = [Path(folder, str(j)) for j in range(len(parts.tasks))]
        writing = [task(partial(_write, deal, path), p) for path, p in zip(paths, parts.tasks)]
        ends = np.array(parts.scheduler.run("Dealing", writing))
        readers = (partial(_read, paths, ends[:, j : j + 2]) for j in range(deal.count))
        tasks = [task(partial(work, j, reader)) for j, reader in enumerate(readers)]
        return parts.scheduler.run("Shards", tasks, in_turn=True)


def _pieces(deal: Deal, part: pd.DataFrame) -> Iterator[bytes]:
    part = deal.drawn(part)
    shards = deal.shards(part)
    order = np.argsort(shards, kind="stable")
    for start, stop in pairwise(np.searchsorted(shards[order], np.arange(deal.count + 1))):
        yield pickle.dumps(part.iloc[order[start:stop]], pickle.HIGHEST_PROTOCOL)


def _write(deal: Deal, path: Path, part: pd.DataFrame) -> list[int]:
    """Where each piece starts, and where the last one ends."""
    try:
        with path.open("wb") as file:
            return np.cumsum([0, *map(file.write, _pieces(deal, part))]).tolist()
    except OSError as error:
        raise CmformulaError(
            f"Cannot write the shards to {path.parent} ({error.strerror}). They need as much room "
            "as the columns in use. Name another folder in DASK_TEMPORARY_DIRECTORY."
        ) from error


def _read(paths: list[Path], spans: Any) -> pd.DataFrame:
    pieces = []
    for path, (start, stop) in zip(paths, spans):
        with path.open("rb") as file:
            file.seek(start)
            pieces.append(pickle.loads(file.read(stop - start)))
    return joined(pieces)


def _by_network(parts: Partitions, deal: Deal, work: Work) -> list[Any]:
    import dask
    import dask.dataframe as dd

    posted = [task(partial(_parcels, deal, j), part) for j, part in enumerate(parts.tasks)]
    with dask.config.set({"dataframe.convert-string": False}):
        parcels = dd.from_delayed(posted, _addressed(0, [b""]).iloc[:0], verify_meta=False)
        divisions = list(range(deal.count + 1))
        shards = parcels.set_index("shard", divisions=divisions, shuffle_method="p2p").to_delayed()
        tasks = [task(partial(_received, work, j), shard) for j, shard in enumerate(shards)]
        return parts.scheduler.run("Shards", tasks)


def _parcels(deal: Deal, number: int, part: pd.DataFrame) -> pd.DataFrame:
    return _addressed(number, list(_pieces(deal, part)))


def _addressed(number: int, pieces: list[bytes]) -> pd.DataFrame:
    shards = np.arange(len(pieces), dtype=np.int64)
    return pd.DataFrame({"shard": shards, "part": number, "piece": pd.Series(pieces, dtype=object)})


def _received(work: Work, number: int, parcels: pd.DataFrame) -> Any:
    pieces = parcels.sort_values("part")["piece"]
    return work(number, lambda: joined([pickle.loads(piece) for piece in pieces]))
