"""Runs tasks on the current Dask scheduler, with a progress bar."""

from __future__ import annotations

import os
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from cmformula.support.errors import CmformulaError
from cmformula.support.extras import require
from cmformula.support.parallel import advance, progress_bar

_MOST_THREADS = 4  # each holds a partition, so more would make memory grow with the machine
_FAN_IN = 16


def task(function: Callable[..., Any], *inputs: Any) -> Any:
    """Dask looks for other tasks among the `inputs`, but not inside `function`."""
    import dask

    name = getattr(function, "func", function)
    key = f"{getattr(name, '__name__', 'shard').strip('_<>')}-{uuid.uuid4().hex}"
    return dask.delayed(function, traverse=False)(*inputs, dask_key_name=key)


def folded(tasks: Sequence[Any], join: Callable[[list[Any]], Any]) -> Any:
    """One task that joins their results in order, a few at a time."""
    while True:
        tasks = [task(join, list(tasks[j : j + _FAN_IN])) for j in range(0, len(tasks), _FAN_IN)]
        if len(tasks) == 1:
            return tasks[0]


class Scheduler:
    """`client` is the current cluster's, if there is one."""

    def __init__(self, progress: bool | None) -> None:
        base = require("dask.base", "dask", "An analysis in shards")
        current = base.get_scheduler()
        self._threaded = current is None or getattr(current, "__module__", "") == "dask.threaded"
        self.client = getattr(current, "__self__", None)
        if not hasattr(self.client, "scheduler_info"):
            self.client = None
        self._progress = progress

    def run(
        self,
        label: str,
        tasks: Sequence[Any],
        watched: Sequence[Any] = (),
        *,
        in_turn: bool = False,
    ) -> list[Any]:
        """The results of `tasks`. The bar counts them, and on one machine those `watched` too.

        Tasks that would run `in_turn` within a process stay on the calling thread, since every
        further thread keeps a heap of its own.
        """
        if self.client is not None:
            with progress_bar(label, len(tasks), self._progress):
                return self._on_cluster(tasks)
        import dask
        from dask.callbacks import Callback

        keys = {each.key for each in (*tasks, *watched)}
        counter = Callback(posttask=lambda key, *_: advance(int(key in keys)))
        threads = dask.config.get("num_workers", None) or min(os.cpu_count() or 1, _MOST_THREADS)
        with progress_bar(label, len(keys), self._progress), counter:
            if in_turn and self._threaded:
                return list(dask.compute(*tasks, scheduler="synchronous"))
            return list(dask.compute(*tasks, num_workers=threads))

    def _on_cluster(self, tasks: Sequence[Any]) -> list[Any]:
        from distributed import KilledWorker, as_completed

        assert self.client is not None
        futures, results = self.client.compute(list(tasks)), {}
        try:
            for future in as_completed(futures, loop=self.client.loop):
                results[future.key] = future.result()
                advance(1)
        except KilledWorker as error:
            raise CmformulaError(
                "Several workers in turn died on one task, probably for want of memory. Lower "
                "shard_rows=, use smaller partitions, or give the workers more memory."
            ) from error
        finally:
            self.client.cancel(futures)
        return [results[future.key] for future in futures]


@contextmanager
def connected(address: str | None) -> Iterator[None]:
    """Make the scheduler at `address` the current one, if there is an address."""
    if address is None:
        yield
        return
    distributed = require("distributed", "dask", "A Dask cluster")
    try:
        client = distributed.Client(address)
    except (OSError, ValueError) as error:
        raise CmformulaError(
            f"Cannot reach a Dask scheduler at {address} ({error}). Give the address that "
            "`dask scheduler` printed, such as tcp://127.0.0.1:8786."
        ) from error
    with client:
        yield
