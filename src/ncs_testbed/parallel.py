"""Run independent jobs on several cores, and leave no process behind."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import FIRST_COMPLETED, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from types import ModuleType
from typing import Any, TypeAlias, TypeVar

from threadpoolctl import threadpool_limits

from ncs_testbed.errors import RunError
from ncs_testbed.files.user_code import (
    Reference,
    Source,
    admit_code,
    admitted_code,
    needs_this_process,
)

Key = TypeVar("Key")
Result = TypeVar("Result")
Progress: TypeAlias = Callable[[float], None]

# Windows allows no more.
_MOST_WORKERS = 61
_STARTED_WITH_ONE_THREAD = os.environ.get("OPENBLAS_NUM_THREADS") == "1"
_POLL_SECONDS = 0.2
# In a worker: the share done of each job, in memory that the parent reads.
_shares: Any = None


def one_thread() -> AbstractContextManager[object]:
    """Keeps BLAS to one thread. Finding its libraries takes 0.07 s, which the commands skip."""
    return nullcontext() if _STARTED_WITH_ONE_THREAD else threadpool_limits(1)


def run_jobs(
    jobs: Mapping[Key, Callable[[Progress], Result]],
    workers: int | None = None,
    progress: Progress | None = None,
    on_result: Callable[[Key, Result], None] | None = None,
) -> dict[Key, Result]:
    """Results in the order of `jobs`; `on_result` gets each as it comes.

    A job must pickle, and may report its own share done. By default every core works.
    """
    results: dict[Key, Result] = {}

    def keep(key: Key, result: Result) -> None:
        results[key] = result
        if on_result:
            on_result(key, result)

    def report(jobs_done: float) -> None:
        if progress:
            progress(jobs_done / len(jobs))

    workers = min(workers or usable_cores(), len(jobs), _MOST_WORKERS)
    if workers > 1 and not needs_this_process(jobs):
        _run_in_pool(jobs, workers, report, keep)
    else:
        with one_thread():
            for key, job in jobs.items():
                keep(key, job(lambda share: report(len(results) + share)))
                report(len(results))
    return {key: results[key] for key in jobs}


def _run_in_pool(
    jobs: Mapping[Key, Callable[[Progress], Result]],
    workers: int,
    report: Progress,
    keep: Callable[[Key, Result], None],
) -> None:
    others = set(multiprocessing.active_children())
    context = multiprocessing.get_context("spawn")
    shares = context.RawArray("d", len(jobs))
    pool = ProcessPoolExecutor(workers, context, _start_worker, (shares, admitted_code()))
    try:
        with _starting_workers():
            waiting = {pool.submit(_work, jobs[key], place): key for place, key in enumerate(jobs)}
        while waiting:
            for future in wait(waiting, _POLL_SECONDS, FIRST_COMPLETED).done:
                keep(waiting.pop(future), future.result())
            report(sum(shares))
    except BrokenProcessPool:
        raise RunError("a worker process died, perhaps out of memory; try --jobs 1") from None
    finally:
        # Shutting down alone would wait for the jobs that are under way.
        for worker in set(multiprocessing.active_children()) - others:
            worker.terminate()
        pool.shutdown()


def usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def _work(job: Callable[[Progress], Result], place: int) -> Result:
    with one_thread():
        result = job(partial(_shares.__setitem__, place))
    _shares[place] = 1
    return result


@contextmanager
def _starting_workers() -> Iterator[None]:
    """Workers started inside leave Ctrl-C to the parent, and do not run the caller's script."""
    script, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    in_charge = threading.current_thread() is threading.main_thread()
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN) if in_charge else None
    try:
        yield
    finally:
        sys.modules["__main__"] = script
        if handler is not None:
            signal.signal(signal.SIGINT, handler)


def _start_worker(shares: object, code: Mapping[Reference, Source]) -> None:
    global _shares
    _shares = shares
    admit_code(code)
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def end_with_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()
