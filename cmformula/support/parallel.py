"""Long work: progress bars, worker processes and BLAS threads."""

from __future__ import annotations

import pickle
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import islice
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from cmformula.support.errors import CmformulaError

T = TypeVar("T")
R = TypeVar("R")
_PATIENCE = 2.0  # seconds before an automatic bar appears
_BUFFER = 256
_bar: ContextVar[Any] = ContextVar("bar", default=None)


@cache
def _controller() -> ThreadpoolController:
    import numpy
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded in order to be found)

    # Once it has freed a block this large, glibc reuses memory for our many mid-sized arrays
    # instead of asking the kernel for each one.
    numpy.empty(4_000_000)
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Our matrices are too small for threads to help, and one thread rounds alike everywhere.

    NumPy's buffers shrink too, since it would copy a design's short rows into them to broadcast.
    """
    import numpy

    size = numpy.setbufsize(_BUFFER)
    try:
        with _controller().limit(limits=1, user_api="blas"):
            yield
    finally:
        numpy.setbufsize(size)


@contextmanager
def progress_bar(label: str, total: int | None, shown: bool | None) -> Iterator[None]:
    """A bar on standard error. With `shown` None: only for long work that a person is watching."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    bar = None
    if shown or (shown is None and watched):
        from tqdm import tqdm

        layout = None if total else "{desc}: working [{elapsed}]"
        delay = 0 if shown else _PATIENCE
        bar = tqdm(desc=label, total=total, delay=delay, leave=False, miniters=0, bar_format=layout)
    token = _bar.set(bar)
    try:
        yield
    finally:
        _bar.reset(token)
        if bar is not None:
            bar.close()


def advance(steps: int = 0) -> None:
    """Move the current bar, if any. With no steps, only its clock moves."""
    if (bar := _bar.get()) is not None:
        bar.update(steps)


def in_batches(
    work: Callable[[T], R], items: Sequence[T], n_jobs: int, largest: int = 50
) -> Iterator[R]:
    """`work` on each item, in order. Workers get batches, since `work` may carry much data."""
    if n_jobs == 1:
        for item in items:
            yield from _batch(work, [item])
            advance(1)
        return
    from joblib import Parallel, delayed, effective_n_jobs

    size = max(1, min(largest, len(items) // (8 * effective_n_jobs(n_jobs))))
    batches = (items[start : start + size] for start in range(0, len(items), size))
    jobs = (delayed(_batch)(work, batch) for batch in batches)
    try:
        parallel = Parallel(n_jobs, return_as="generator", batch_size=1, max_nbytes=None)
        rounds: Iterable[Any] = [jobs]
    except ValueError:
        # A backend such as multiprocessing returns only when all is done, so it works in rounds.
        parallel = Parallel(n_jobs, batch_size=1, max_nbytes=None)
        rounds = iter(lambda: list(islice(jobs, 2 * effective_n_jobs(n_jobs))), [])
        _check_picklable(work)
    with parallel:
        for some in rounds:
            for results in parallel(some):
                yield from results
                advance(len(results))


@contextmanager
def in_background(tasks: Sequence[Callable[[], R]], n_jobs: int) -> Iterator[Iterator[R]]:
    """Workers start on the tasks while this process goes on. It gives their results, in order.

    The tasks are copied at once, so that what they hold may change in the meantime.
    """
    from joblib import Parallel, delayed, wrap_non_picklable_objects

    copies = [pickle.dumps(wrap_non_picklable_objects(task, keep_wrapper=False)) for task in tasks]
    try:
        parallel = Parallel(n_jobs, return_as="generator", batch_size=1, max_nbytes=None)
    except ValueError:  # a backend that returns only when all is done
        parallel = Parallel(n_jobs, batch_size=1, max_nbytes=None)
    with parallel:
        yield iter(parallel(delayed(_run_copy)(copy) for copy in copies))


def _run_copy(task: bytes) -> Any:
    with one_thread():
        return pickle.loads(task)()


def workers(n_jobs: int) -> int:
    if n_jobs == 1:
        return 1
    from joblib import effective_n_jobs

    return int(effective_n_jobs(n_jobs))


def _check_picklable(work: object) -> None:
    try:
        pickle.dumps(work)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise CmformulaError(
            f"This joblib backend cannot send the work to its processes ({error}). Define your "
            "functions at the top level of a module, or use joblib's default backend."
        ) from error


def _batch(work: Callable[[T], R], items: Iterable[T]) -> list[R]:
    with one_thread():
        return [work(item) for item in items]
