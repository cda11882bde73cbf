"""Run independent jobs on a `dask.distributed` cluster."""

import asyncio
import hashlib
import logging
import pickle
import queue
import re
import threading
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, Generic, TypeVar

from threadpoolctl import threadpool_limits

from ncs_testbed import __version__
from ncs_testbed.errors import InputError, RunError
from ncs_testbed.files.user_code import admit_code, admitted_code
from ncs_testbed.parallel import Progress

Key = TypeVar("Key")
Result = TypeVar("Result")

CONNECT_SECONDS = 5.0
# How long a cluster may be without any worker.
PATIENCE_SECONDS = 120.0
_POLL_SECONDS = 0.2
# An argument past this size goes to the cluster once, not with each job that has it.
_SHARED_BYTES = 20_000
# Dask gives a task up when it has seen a few workers die, though the task may be blameless.
_ATTEMPTS = 3
_ADDRESS = re.compile(r"((tcp|tls|ws|wss)://)?([\w.-]+|\[[0-9a-fA-F:.]+\]):(?P<port>[0-9]{1,5})")
_ADVICE = "install the same ncs_testbed on every worker, and restart them"
# The limit on BLAS threads holds for a whole process, and Python's threads would gain nothing.
_one_at_a_time = threading.Lock()


def check_scheduler(address: str) -> None:
    """Refuse what can be refused without the network."""
    match = _ADDRESS.fullmatch(address)
    if not match or not 0 < int(match["port"]) < 2**16:
        raise InputError(
            f"--scheduler {address[:80]!r}: expected tcp://HOST:PORT or tls://HOST:PORT"
        )
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise InputError(
            "--scheduler needs Dask; in a clone of ncs_testbed, run: pip install '.[cluster]'"
        ) from None


def run_on_cluster(
    address: str,
    jobs: Mapping[Key, "partial[Result]"],
    on_result: Callable[[Key, Result], None],
    progress: Progress | None = None,
    tell: Callable[[str], None] = lambda _: None,
) -> None:
    """As `run_jobs`, for jobs with positional arguments. `tell` gets remarks for the user."""
    check_scheduler(address)
    if not jobs:
        return
    with _connected(address) as client:
        _check_workers(client, address, tell)
        batch = _Batch(client, address, jobs)
        watch = _WorkerWatch(client, address, tell)
        done = 0
        while done < len(jobs):
            finished = batch.finished()
            if not finished:
                watch.look()
            for key, result in finished:
                on_result(key, result)
            done += len(finished)
            if progress:
                progress(done / len(jobs))


@cache
def release() -> str:
    """The version and a digest of the code, since two checkouts may share a version."""
    package, digest = Path(__file__).parent, hashlib.sha256()
    for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
        digest.update(name.encode() + (package / name).read_bytes().replace(b"\r\n", b"\n"))
    return f"{__version__} (code {digest.hexdigest()[:8]})"


def run_pickled(code: bytes, function: bytes, *arguments: bytes) -> bytes:
    """What a worker does with a job. The user's `code` comes with it, so it needs no files."""
    with _one_at_a_time:
        admit_code(pickle.loads(code))
        job = partial(pickle.loads(function), *map(pickle.loads, arguments))
        with threadpool_limits(1):
            return pickle.dumps(job(lambda _share: None))


def _worker_functions() -> tuple[Callable[[], str], Callable[..., tuple[str, bytes]]]:
    """Dask sends a nested function as code, not by name. So these two also run where ncs_testbed
    is another release or absent, and the scheduler needs none."""

    def release_there() -> str:
        try:
            import ncs_testbed
        except ImportError:
            return "no ncs_testbed"
        try:
            from ncs_testbed.cluster import release
        except ImportError:
            return f"ncs_testbed {ncs_testbed.__version__} (older code)"
        return f"ncs_testbed {release()}"

    def work(wanted: str, *job: bytes) -> tuple[str, bytes]:
        # A worker may have joined after the first check.
        if (found := release_there()) != wanted:
            from distributed import get_worker

            return f"worker {get_worker().address} has {found}", b""
        from ncs_testbed.cluster import run_pickled

        return "", run_pickled(*job)

    return release_there, work


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    from distributed import Client

    with _without_dask_messages():
        try:
            # Client's own time limit ends once any program has accepted the connection.
            asyncio.run(asyncio.wait_for(_greet(address), CONNECT_SECONDS + 0.5))
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        # Dask's failures to connect have no common class.
        except Exception as error:
            cause = str(error.__cause__ or error).rpartition(">: ")[2] or "no answer"
            raise RunError(f"cannot reach a Dask scheduler at {address}: {cause[:200]}") from None
        try:
            yield client
        except (OSError, CancelledError):
            raise _lost(address) from None
        except Exception:
            if client.status == "running":
                raise
            raise _lost(address) from None
        finally:
            # The scheduler drops the jobs of a client that has left.
            with suppress(Exception):
                client.close(timeout=2)


async def _greet(address: str) -> None:
    from distributed import Security, rpc

    settings = Security().get_connection_args("client")
    async with rpc(address, timeout=CONNECT_SECONDS, connection_args=settings) as peer:
        if (kind := (await peer.identity())["type"]) != "Scheduler":
            raise OSError(f"this is a {kind}")


def _lost(address: str) -> RunError:
    return RunError(f"lost the connection to the Dask scheduler at {address}")


@contextmanager
def _without_dask_messages() -> Iterator[None]:
    """Dask logs tracebacks of failures that we report in one line."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="distributed")
            yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _check_workers(client: Any, address: str, tell: Callable[[str], None]) -> None:
    versions = client.get_versions(packages=["numpy", "scipy"])
    ours = versions["client"]["packages"]
    others = {f"worker {name}": found for name, found in versions["workers"].items()}
    remarks = set()
    for name, found in {"the scheduler": versions["scheduler"], **others}.items():
        theirs = found["packages"]
        here, there = (".".join(one["python"].split(".")[:2]) for one in (ours, theirs))
        if here != there:
            raise RunError(f"{address}: {name} has Python {there}, and this is {here}")
        for package in ("numpy", "scipy") if name in others else ():
            if theirs.get(package) not in (ours[package], None):
                remarks.add(
                    f"A worker has {package} {theirs[package]}, and this machine {ours[package]}: "
                    "its results may differ from local ones."
                )
    for name, found in client.run(_worker_functions()[0], on_error="ignore").items():
        if found != _wanted():
            raise _other_release(address, f"worker {name} has {found}")
    if any(threads > 1 for threads in client.nthreads().values()):
        remarks.add("A worker uses one core; start them with --nworkers CORES --nthreads 1.")
    for remark in sorted(remarks):
        tell(remark)


def _wanted() -> str:
    return f"ncs_testbed {release()}"


def _other_release(address: str, finding: str) -> RunError:
    return RunError(f"{address}: {finding}, and this is {_wanted()}; {_ADVICE}")


class _Batch(Generic[Key, Result]):
    """Jobs on their way through the cluster."""

    def __init__(self, client: Any, address: str, jobs: Mapping[Key, "partial[Result]"]) -> None:
        self._client, self._address, self._jobs = client, address, jobs
        self._work = _worker_functions()[1]
        self._code = admitted_code()
        self._parcels: dict[int, Any] = {}
        self._waiting: dict[Any, Key] = {}
        self._attempts = Counter[Key]()
        self._ended = queue.SimpleQueue[Any]()
        for key in jobs:
            self._submit(key)

    def finished(self) -> list[tuple[Key, Result]]:
        """The results that have come since the last call, after a short wait for the first."""
        from distributed import KilledWorker

        ended = []
        with suppress(queue.Empty):
            ended.append(self._ended.get(timeout=_POLL_SECONDS))
            while True:
                ended.append(self._ended.get_nowait())
        ready = []
        for future in ended:
            if future.status == "finished":
                ready.append(future)
            elif future.status == "cancelled":
                raise CancelledError
            elif future.status != "error":
                # Its worker died with the result, and Dask computes it again.
                future.add_done_callback(self._ended.put)
            elif isinstance(error := future.exception(), KilledWorker):
                self._parcels.clear()
                self._submit(self._waiting.pop(future))
            else:
                cause = f"{type(error).__name__}: {error}"
                raise RunError(f"{self._address}: a job failed on its worker with {cause[:300]}")
        results = []
        for future, (refusal, result) in zip(ready, self._client.gather(ready), strict=True):
            if refusal:
                raise _other_release(self._address, refusal)
            results.append((self._waiting.pop(future), pickle.loads(result)))
        return results

    def _submit(self, key: Key) -> None:
        self._attempts[key] += 1
        if self._attempts[key] > _ATTEMPTS:
            raise RunError(f"{self._address}: workers keep dying on {key}, perhaps out of memory")
        job = self._jobs[key]
        parcels = [self._parcel(part) for part in (self._code, job.func, *job.args)]
        future = self._client.submit(self._work, _wanted(), *parcels, key=_task_name("job"))
        self._waiting[future] = key
        future.add_done_callback(self._ended.put)

    def _parcel(self, part: object) -> Any:
        if id(part) not in self._parcels:
            parcel = pickle.dumps(part)
            if len(parcel) > _SHARED_BYTES:
                # Unlike scattered data, a task outlives the workers that hold its result.
                parcel = self._client.submit(bytes, parcel, key=_task_name("data"))
            self._parcels[id(part)] = parcel
        return self._parcels[id(part)]


def _task_name(kind: str) -> str:
    return f"ncs_{kind}-{uuid.uuid4().hex}"


class _WorkerWatch:
    """Ends the wait for a cluster that has no workers."""

    def __init__(self, client: Any, address: str, tell: Callable[[str], None]) -> None:
        self._client, self._address, self._tell = client, address, tell
        self._empty_since: float | None = None

    def look(self) -> None:
        if self._client.nthreads():
            self._empty_since = None
        elif self._empty_since is None:
            self._empty_since = time.monotonic()
            self._tell(f"{self._address} has no workers; waiting up to {PATIENCE_SECONDS:g} s.")
        elif time.monotonic() - self._empty_since > PATIENCE_SECONDS:
            raise RunError(
                f"{self._address} has no workers; start some with: "
                f"dask worker {self._address} --nworkers CORES --nthreads 1"
            )
