import importlib.util
import secrets
import tempfile
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.live.bench import Bench
from tests.live.network import Network
from tests.live.running import ENVIRONMENT, NCS, Running


@pytest.fixture(autouse=True)
def ros():
    if importlib.util.find_spec("rclpy") is None:
        pytest.skip("ROS 2 is not installed; pip install '.[ros]'")


@pytest.fixture
def start(tmp_path):
    """Start any command. Whatever is left of it when the test ends is killed."""
    with ExitStack() as cleanup:

        def start(name, *command, environment=None):
            running = Running(tmp_path, name, command, environment)
            cleanup.callback(running.kill)
            return running

        yield start


@pytest.fixture
def ncs_run(start, tmp_path):
    def ncs_run(*arguments, name="run", prefix=()):
        return start(name, *prefix, *NCS, "run", *arguments, "--out", tmp_path / name, "--json")

    return ncs_run


@pytest.fixture
def network():
    with ExitStack() as cleanup:
        # Short, because it holds a Unix socket.
        folder = Path(cleanup.enter_context(tempfile.TemporaryDirectory(prefix="ncs-net-")))
        yield Network(folder, cleanup)


@pytest.fixture
def bench(monkeypatch):
    import rclpy
    from rclpy.executors import SingleThreadedExecutor
    from rclpy.signals import SignalHandlerOptions

    for name in ("ROS_DOMAIN_ID", "ROS_AUTOMATIC_DISCOVERY_RANGE"):
        monkeypatch.setenv(name, ENVIRONMENT[name])
    context = rclpy.Context()
    rclpy.init(
        args=["--ros-args", "--disable-external-lib-logs"],
        context=context,
        signal_handler_options=SignalHandlerOptions.NO,
    )
    node = rclpy.create_node("bench", namespace=f"bench_{secrets.token_hex(4)}", context=context)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)
    yield Bench(node, executor)
    node.destroy_node()
    context.shutdown()
