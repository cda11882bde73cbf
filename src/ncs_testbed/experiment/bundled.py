"""Find the bundled experiments: `config/` in a clone, `share/ncs_testbed/config` once installed."""

from pathlib import Path

from ncs_testbed.errors import RunError

_PACKAGE = Path(__file__).parents[1]
_INSTALLED = Path("share", "ncs_testbed", "config")


def config_folder() -> Path:
    # An editable install and colcon's --symlink-install run the clone's own files.
    clone = _PACKAGE.resolve().parents[1:2]
    places = [folder / "config" for folder in clone if (folder / "package.xml").is_file()]
    # pip and colcon put share/ in the prefix, which is a few folders above the package.
    places += [folder / _INSTALLED for folder in _PACKAGE.parents]
    for place in places:
        if (place / "platoon.yaml").is_file():
            return place
    raise RunError(
        f"the bundled experiments are missing: no folder above {_PACKAGE} has {_INSTALLED}; "
        "install ncs_testbed again, with pip or colcon"
    )


def example_paths() -> dict[str, Path]:
    return {path.stem: path for path in sorted(config_folder().glob("*.yaml"))}
