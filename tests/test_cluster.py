import signal
import socket
import subprocess
import sys
import threading
from functools import partial

import psutil
import pytest

from ncs_testbed import cluster as dask_jobs
from ncs_testbed.errors import RunError
from ncs_testbed.experiment.load import load_experiment
from ncs_testbed.studies.interface import studies_of
from ncs_testbed.studies.sweep import plan_sweep, run_sweep
from tests.dask_cluster import Cluster, until

pytest.importorskip("distributed", reason="needs the extra [cluster]")

SMALL = ("--vary", "delay=1,2", "--compensator", "none", "--runs", 2, "--json")


def traced_plan(integrator, vary, names=("none",)):
    """A plan whose trace files are gone, as they are for a worker on another machine."""
    files = [integrator.with_name(name) for name in ("a.csv", "b.csv")]
    for step, file in enumerate(files, start=1):
        file.write_text("delay_ms\n" + f"1\n{20 * step}\n7\n" * 1000)
    stage = "timing.sensing_message_delay={type: trace, file: a.csv}"
    experiment = load_experiment(integrator, [stage])
    plan = plan_sweep(studies_of(experiment), vary, names, runs=2)
    for file in files:
        file.unlink()
    return plan


def test_a_cluster_from_start_to_end(ncs, integrator, tmp_path, monkeypatch):
    """One test, since a cluster takes seconds to start."""
    (tmp_path / "dask").mkdir()
    with Cluster(tmp_path / "dask") as cluster:
        gives_up_without_workers(cluster, ncs, integrator, monkeypatch)
        first, second = cluster.add_workers(2)
        for process in cluster.processes:
            sockets = psutil.Process(process.pid).net_connections()
            assert {one.laddr.ip for one in sockets} == {"127.0.0.1"}
        traces_travel_and_a_killed_worker_loses_nothing(cluster, first, integrator)
        reports_a_failed_job(cluster)
        if sys.platform != "win32":
            goes_on_after_ctrl_c(cluster, ncs, integrator, tmp_path)
        refuses_another_release(cluster, second, ncs, integrator, tmp_path)
        reports_a_lost_scheduler(cluster, monkeypatch)


def gives_up_without_workers(cluster, ncs, integrator, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(dask_jobs, "PATIENCE_SECONDS", 0.1)
        outcome = ncs("sweep", integrator, *SMALL, "--scheduler", cluster.address)
    assert (outcome.status, outcome.out) == (1, "")
    assert "has no workers; start some with: dask worker" in outcome.err


def traces_travel_and_a_killed_worker_loses_nothing(cluster, victim, integrator):
    vary = ["timing.sensing_message_delay.file=a.csv,b.csv,absent.csv", "period=90ms,100ms"]
    plan = traced_plan(integrator, vary, ("none", "timestamp"))
    spread = run_sweep(
        plan, scheduler=cluster.address, progress=lambda done: done and victim.kill()
    )
    assert victim.wait() != 0
    assert spread.points == run_sweep(plan, workers=1).points
    points = spread.points["none"]
    assert len({point.cost for point in points[:4]} - {None}) == 4
    assert "absent.csv: no such file" in points[4].reason


def reports_a_failed_job(cluster):
    with pytest.raises(RunError, match="a job failed on its worker with TypeError"):
        dask_jobs.run_on_cluster(cluster.address, {"one": partial(divmod, 1)}, print)


def goes_on_after_ctrl_c(cluster, ncs, integrator, tmp_path):
    asked = ["sweep", integrator, "--vary", "delay=0ms:90ms:40", *SMALL[2:]]
    spread = [*asked, "--scheduler", cluster.address, "--out", tmp_path / "o"]
    sweep = subprocess.Popen(
        [sys.executable, "-m", "ncs_testbed", *map(str, spread)],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    progress = tmp_path / "o" / "progress.jsonl"
    until(lambda: progress.exists() and '"job"' in progress.read_text())
    sweep.send_signal(signal.SIGINT)
    message = sweep.communicate()[1]
    assert (sweep.returncode, len(message.splitlines())) == (130, 1), message
    until(lambda: not any(cluster.client.processing().values()))
    resumed = ncs(*spread).json
    assert 0 < resumed["resumed"] < 40
    assert resumed["points"] == ncs(*asked, "--jobs", 1).json["points"]


def refuses_another_release(cluster, good_worker, ncs, integrator, tmp_path):
    package = tmp_path / "old" / "ncs_testbed"
    package.mkdir(parents=True)
    (package / "__init__.py").write_text("__version__ = '0.0.7'")
    cluster.kill(good_worker)
    joined = []

    def join_late(_remark):
        joined.extend(cluster.add_workers(path=package.parent))

    with pytest.raises(RunError, match=r"worker tcp://\S+ has ncs_testbed 0\.0\.7"):
        dask_jobs.run_on_cluster(cluster.address, {1: partial(id)}, print, tell=join_late)
    outcome = ncs("sweep", integrator, *SMALL, "--scheduler", cluster.address)
    assert (outcome.status, outcome.out) == (1, "")
    assert "has ncs_testbed 0.0.7" in outcome.err
    cluster.kill(joined[0])


def reports_a_lost_scheduler(cluster, monkeypatch):
    monkeypatch.setattr(dask_jobs, "CONNECT_SECONDS", 2)
    cluster.client.close()
    with pytest.raises(RunError, match="lost the connection"):
        dask_jobs.run_on_cluster(
            cluster.address, {1: partial(id)}, print, tell=lambda _: cluster.scheduler.kill()
        )


@pytest.mark.parametrize("behaviour", ["closed", "silent", "not dask"])
def test_no_scheduler_there(ncs, integrator, monkeypatch, behaviour):
    monkeypatch.setattr(dask_jobs, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        if behaviour != "closed":
            ours.listen()

        def answer():
            with ours.accept()[0] as peer:
                peer.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

        if behaviour == "not dask":
            threading.Thread(target=answer, daemon=True).start()
        address = f"127.0.0.1:{ours.getsockname()[1]}"
        outcome = ncs("sweep", integrator, *SMALL, "--scheduler", address)
    assert (outcome.status, outcome.out) == (1, "")
    assert outcome.err.startswith(f"error: cannot reach a Dask scheduler at {address}")
    assert len(outcome.err.splitlines()) == 1


@pytest.mark.parametrize("address", ["", "127.0.0.1", "tcp://127.0.0.1:99999", "ftp://127.0.0.1:0"])
def test_bad_addresses(ncs, integrator, address):
    outcome = ncs("sweep", integrator, *SMALL, "--scheduler", address)
    assert (outcome.status, "expected tcp://HOST:PORT" in outcome.err) == (2, True)


def test_refusals_before_connecting(ncs, integrator, monkeypatch):
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        asked = ("sweep", integrator, *SMALL, "--scheduler", f"127.0.0.1:{ours.getsockname()[1]}")
        assert "leave it out with --scheduler" in ncs(*asked, "--jobs", 2).err
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "pip install '.[cluster]'" in ncs(*asked).err


def test_a_varied_trace_is_part_of_the_fingerprint(integrator):
    plan = traced_plan(integrator, ["timing.sensing_message_delay.file=a.csv,c.csv"])
    integrator.with_name("c.csv").write_text("delay_ms\n" + "3\n4\n" * 50)
    assert (
        traced_plan(integrator, [f"{plan.axes[0].key}=a.csv,c.csv"]).fingerprint != plan.fingerprint
    )
