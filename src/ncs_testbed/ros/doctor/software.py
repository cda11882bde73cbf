"""Python, the libraries and ROS. Imports none of them at the top, since any may be broken."""

import importlib
import importlib.metadata
import os
import platform
import shlex
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from ncs_testbed import __version__
from ncs_testbed.errors import RunError
from ncs_testbed.ros.doctor.finding import Diagnostic

# Where the module's name differs, or only a submodule loads the compiled code.
_MODULES = {"pyyaml": "yaml", "scipy": "scipy.linalg", "rosbags": "rosbags.typesys"}
_WHEELS = ("ros-rclpy", "ros-jazzy-rclpy")
_FOR_THE_PAGE = ("bottle", "plotly")
_JAZZY_RCLPY = 7
_BESIDE = "~/.ncs_libraries"
_REINSTALL = "Run pip install . in a clone of ncs_testbed."


def check_python() -> Diagnostic:
    version, system = platform.python_version(), f"{platform.system()} {platform.machine()}"
    found = f"ncs_testbed {__version__} on Python {version}, {system}"
    return Diagnostic("python", "ok", found, values={"version": version, "path": sys.executable})


def check_libraries(requirements: Sequence[str] | None = None, quick: bool = False) -> Diagnostic:
    """pip sees to the requirements, but colcon does not.

    A `quick` check imports nothing, and leaves out what only the live page needs.
    """
    try:
        from packaging.requirements import Requirement

        requirements = requirements or importlib.metadata.requires("ncs_testbed") or ()
    except ImportError as error:
        return Diagnostic("libraries", "problem", f"{error.name} is not installed", _REINSTALL)
    versions: dict[str, str | None] = {}
    faults: dict[str, str] = {}
    for needed in map(Requirement, requirements):
        if needed.marker and not needed.marker.evaluate({"extra": ""}):
            continue
        if quick and needed.name in _FOR_THE_PAGE:
            continue
        version = versions[needed.name] = _version(needed.name)
        if version is None:
            faults[str(needed)] = f"{needed.name} is not installed"
        elif not needed.specifier.contains(version, prereleases=True):
            faults[str(needed)] = f"{needed.name} is {version}, but must be {needed.specifier}"
        elif not quick and (error_text := _import_error(_MODULES.get(needed.name, needed.name))):
            faults[str(needed)] = f"{needed.name} {version} cannot be imported ({error_text})"
    values = {"versions": versions}
    if faults:
        advice = f"Run {install_command(list(faults))}"
        return Diagnostic("libraries", "problem", "; ".join(faults.values()), advice, values)
    return Diagnostic(
        "libraries", "ok", f"all {len(versions)} are recent enough and load", "", values
    )


def require_libraries() -> None:
    """For what ROS starts on the system's Python: name all that is missing, before any import."""
    finding = check_libraries(quick=True)
    if finding.status == "problem":
        raise RunError(f"ncs_testbed lacks Python libraries: {finding.found}. {finding.advice}")


def install_command(requirements: Sequence[str]) -> str:
    """pip refuses to change a system's Python, so there the libraries go beside it."""
    if sys.prefix != sys.base_prefix:
        return shlex.join([sys.executable, "-m", "pip", "install", "--upgrade", *requirements])
    version = f"{sys.version_info.major}.{sys.version_info.minor}"
    return (
        f"{shlex.quote(sys.executable)} -m venv --system-site-packages {_BESIDE} && "
        f"{_BESIDE}/bin/pip install {shlex.join(requirements)} && "
        f"export PYTHONPATH={_BESIDE}/lib/python{version}/site-packages:$PYTHONPATH"
    )


def check_ros() -> Diagnostic:
    from ncs_testbed.ros.deployment.discovery import require_ros

    wheels = any(map(_version, _WHEELS))
    sourced = sourced_ros(os.environ)
    try:
        require_ros()
    except RunError as error:
        advice = f"{str(error)[0].upper()}{str(error)[1:]}."
        if sourced:
            advice = (
                f"ROS is sourced from {sourced}, but this Python does not see it. Make the "
                "environment with /usr/bin/python3 -m venv --system-site-packages."
            )
        return Diagnostic("ros", "problem", "not available, so only offline commands work", advice)
    return judge_ros(_version("rclpy"), wheels, sourced)


def judge_ros(version: str | None, wheels: bool, sourced: str | None) -> Diagnostic:
    origin = "the PyPI wheels" if wheels else sourced or "this Python environment"
    found = f"rclpy {version or 'of unknown version'} from {origin}"
    values = {"rclpy": version, "wheels": wheels, "sourced": sourced}
    if wheels and sourced:
        advice = (
            "The two load each other's libraries and crash. Use a shell in which ROS is not "
            "sourced, or a new environment with ncs_testbed installed without [ros]."
        )
        return Diagnostic(
            "ros", "problem", f"{found}, and {sourced} is sourced too", advice, values
        )
    major = (version or "").partition(".")[0]
    if major.isdecimal() and int(major) < _JAZZY_RCLPY:
        advice = "The nodes need ROS 2 Jazzy or later. Upgrade, or use the image in docker/."
        return Diagnostic("ros", "problem", found, advice, values)
    return Diagnostic("ros", "ok", found, "", values)


def sourced_ros(environment: Mapping[str, str]) -> str | None:
    """Return the sourced prefix that holds ROS itself, as opposed to a workspace on top of it."""
    for prefix in filter(None, environment.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        with suppress(OSError):
            if Path(prefix, "lib", "librcl.so").exists() and Path(prefix) != Path(sys.prefix):
                return prefix
    return None


def _version(distribution: str) -> str | None:
    try:
        return importlib.metadata.version(distribution)
    except importlib.metadata.PackageNotFoundError:
        return None


def _import_error(module: str) -> str:
    try:
        importlib.import_module(module)
    except Exception as error:  # a library built for another NumPy raises all kinds
        return f"{type(error).__name__}: {str(error).strip().partition(chr(10))[0][:120]}"
    return ""
