"""Build the wheel as a release would, through the source archive, and use what is in it."""

import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml

from ncs_testbed import __version__
from ncs_testbed.experiment.load import load_experiment

ROOT = Path(__file__).parents[1]
LEFTOVERS = shutil.ignore_patterns("__pycache__", "*.egg-info")
WITHOUT_ROS = (
    "import sys; sys.modules['rclpy'] = None; import ncs_testbed.cli.main as cli; "
    "assert cli.__file__.startswith(sys.argv[1]); cli.main(sys.argv[2:])"
)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from only the files that an image gets, so that .dockerignore is tested too."""
    source = tmp_path_factory.mktemp("source")
    for line in (ROOT / ".dockerignore").read_text(encoding="utf-8").splitlines():
        if line.startswith("!") and (ROOT / line[1:]).is_dir():
            shutil.copytree(ROOT / line[1:], source / line[1:], ignore=LEFTOVERS)
        elif line.startswith("!"):
            shutil.copy(ROOT / line[1:], source)
    command = [sys.executable, "-m", "build", "--no-isolation", source]
    built = subprocess.run(command, capture_output=True, text=True)
    assert built.returncode == 0, built.stdout + built.stderr
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as archive:
        yield archive


@pytest.fixture(scope="module")
def ncs_from_wheel(wheel, tmp_path_factory):
    """Installed under a prefix of its own, as in a virtual environment or by colcon."""
    prefix, elsewhere = tmp_path_factory.mktemp("prefix"), tmp_path_factory.mktemp("elsewhere")
    options = ["--quiet", "--no-index", "--no-deps", "--no-compile", "--ignore-installed"]
    install = [sys.executable, "-m", "pip", "install", *options, "--prefix", prefix]
    subprocess.run([*install, wheel.filename], check=True)
    site = next(prefix.glob("**/site-packages"))
    return lambda *arguments: subprocess.run(
        [sys.executable, "-c", WITHOUT_ROS, site, *arguments],
        cwd=elsewhere,
        env={**os.environ, "PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )


def test_the_wheel_holds_every_file_of_the_package(wheel):
    files = [path for path in (ROOT / "src" / "ncs_testbed").rglob("*") if path.is_file()]
    names = {path.relative_to(ROOT / "src").as_posix() for path in files}
    packed = {name for name in wheel.namelist() if name.startswith("ncs_testbed/")}
    assert packed == {name for name in names if "__pycache__" not in name}


def test_the_wheel_holds_what_ros2_run_and_ros2_launch_look_for(wheel):
    data = f"ncs_testbed-{__version__}.data/data"
    for name in (
        "ament_index/resource_index/packages/ncs_testbed",
        "ncs_testbed/launch/platoon.launch.py",
        "ncs_testbed/config/platoon.yaml",
        "ncs_testbed/layouts/plotjuggler.xml",
    ):
        assert f"{data}/share/{name}" in wheel.namelist()
    for name in ("link", "ncs", "predict"):
        assert wheel.getinfo(f"{data}/lib/ncs_testbed/{name}").external_attr >> 16 & 0o100
    manifest = ElementTree.fromstring(wheel.read(f"{data}/share/ncs_testbed/package.xml"))
    assert manifest.findtext("version") == __version__


def test_an_installed_copy_lists_every_experiment_of_config(ncs_from_wheel):
    listed = json.loads(ncs_from_wheel("examples", "--json").stdout)["examples"]
    assert listed.keys() == {path.stem for path in (ROOT / "config").glob("*.yaml")}


def test_ros_is_only_an_extra(wheel):
    lines = wheel.read(f"ncs_testbed-{__version__}.dist-info/METADATA").decode().splitlines()
    needs_ros = [line for line in lines if line.startswith("Requires-Dist: ros-")]
    assert needs_ros
    assert all(line.endswith('extra == "ros"') for line in needs_ros)


def test_offline_commands_need_neither_ros_nor_the_repository(ncs_from_wheel, tmp_path):
    done = ncs_from_wheel("stability", "--json", "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["verdict"] == "stable"
    assert "Stable" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.skipif(sys.platform != "linux", reason="live runs need Linux")
@pytest.mark.parametrize("command", ["run", "link", "doctor"])
def test_live_commands_say_how_to_get_ros(ncs_from_wheel, command):
    done = ncs_from_wheel(command)
    assert done.returncode == 1
    assert "pip install '.[ros]'" in done.stdout + done.stderr
    assert "Traceback" not in done.stderr


def test_the_containers_are_the_hosts_of_their_experiment():
    compose = yaml.safe_load((ROOT / "docker" / "compose.yaml").read_text(encoding="utf-8"))
    hosts = load_experiment(ROOT / "docker" / "two_hosts.yaml").hosts
    assert compose["services"].keys() == hosts.keys()
    for name, service in compose["services"].items():
        assert service["command"] == ["ncs", "run", "two_hosts.yaml", "--host", name]
        assert service["networks"]["lab"]["ipv4_address"] == hosts[name].address
    assert compose["networks"]["lab"]["internal"]


@pytest.mark.skipif(not shutil.which("make"), reason="needs make")
@pytest.mark.parametrize("distro", ["", "jazzy"])
def test_make_keeps_numpy_1_and_the_systems_rclpy_under_a_sourced_jazzy(distro, tmp_path):
    command = ["make", "--dry-run", "test", f"VENV={tmp_path}", f"ROS_DISTRO={distro}"]
    steps = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    installs = [step for step in steps.splitlines() if "pip install" in step]
    assert ["'numpy<2'" in step for step in installs] == [bool(distro)] * 2
    assert ("--system-site-packages" in steps) == bool(distro)
    assert not (distro and "[ros]" in steps)
