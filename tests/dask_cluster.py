"""A real Dask scheduler and workers, each a process of its own that listens on loopback only."""

import json
import os
import subprocess
import sys
import time

# Without a dashboard Dask still serves HTTP, by default on every interface.
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return found


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes, self.client = folder, [], None

    def __enter__(self):
        from distributed import Client

        try:
            card = self.folder / "scheduler.json"
            self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", card)
            until(lambda: card.exists() and card.read_text().rstrip().endswith("}"))
            self.address = json.loads(card.read_text())["address"]
            self.client = Client(self.address, set_as_default=False)
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        if self.client and self.scheduler.poll() is None:
            self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()

    def add_workers(self, count=1, threads=1, path=None):
        """`path` goes before the installed packages."""
        before = set(self.client.nthreads())
        options = [self.address, "--no-nanny", "--nthreads", threads]
        options += ["--local-directory", self.folder]
        workers = [self._start("worker", *options, path=path) for _ in range(count)]
        until(lambda: len(set(self.client.nthreads()) - before) == count)
        return workers

    def kill(self, worker):
        left = len(self.client.nthreads()) - 1
        worker.kill()
        until(lambda: len(self.client.nthreads()) == left)

    def _start(self, role, *options, path=None):
        paths = filter(None, [path and str(path), os.environ.get("PYTHONPATH")])
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *options]
        with (self.folder / f"{role}{len(self.processes)}.log").open("w") as log:
            process = subprocess.Popen(
                list(map(str, command)),
                cwd=self.folder,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(paths)},
                stdout=log,
                stderr=log,
            )
        self.processes.append(process)
        return process
