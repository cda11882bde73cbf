"""The `ncs` command. Subcommand modules import heavy libraries only when they run."""

import atexit
import gc
import importlib
import io
import os
import sys
import warnings
from typing import Annotated

import typer

from ncs_testbed import __version__
from ncs_testbed.cli.output import say, say_reading
from ncs_testbed.errors import InputError, RunError
from ncs_testbed.files.reading import collect_readings

# By what the user wants to do. Each is a module of this package with a function of the same name.
GROUPS = {
    "Start": ("examples", "doctor", "schema"),
    "Judge a model": ("stability", "check", "margin", "simulate"),
    "Improve it": ("tune", "design", "compare", "sweep"),
    "Learn from a recording": ("topics", "analyze", "identify", "fit", "export"),
    "Run on ROS 2": ("run", "watch", "link", "predict"),
}
COMMANDS = {name: group for group, names in GROUPS.items() for name in names}


def _show_version(asked: bool) -> None:
    if asked:
        print(f"ncs_testbed {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Run, record and analyse control loops that are closed over a network."""


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        arguments = sys.argv[1:]
        # Imports make many objects that last, and searching them for garbage costs a tenth of a
        # short command.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    # All matrices here are small: threads gain nothing, and stall when the cores are busy.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    app = typer.Typer(no_args_is_help=True, pretty_exceptions_enable=False)
    app.callback()(_root)
    for name in [name for name in COMMANDS if [name] == arguments[:1]] or COMMANDS:
        command = getattr(importlib.import_module(f"ncs_testbed.cli.{name}"), name)
        app.command(name, rich_help_panel=COMMANDS[name])(command)
    try:
        with collect_readings(say_reading):
            app(arguments, prog_name="ncs")
    except (InputError, RunError) as error:
        say(f"error: {error}", "red")
        sys.exit(2 if isinstance(error, InputError) else 1)
