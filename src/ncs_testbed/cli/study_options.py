"""Options that the offline studies share."""

from typing import Annotated

import typer

from ncs_testbed.errors import InputError

RunsOption = Annotated[int, typer.Option("--runs", metavar="N", help="How many random runs.")]
CompensatorsOption = Annotated[
    str | None,
    typer.Option(
        "--compensators",
        metavar="A,B",
        help="Types, or names from the experiment's `compare` list. Default: that list, else "
        "every type.",
    ),
]
JobsOption = Annotated[
    int | None,
    typer.Option("--jobs", metavar="N", min=1, help="Worker processes. Default: one a core."),
]
SchedulerOption = Annotated[
    str | None,
    typer.Option(
        "--scheduler",
        metavar="ADDRESS",
        help="Compute on a Dask cluster, as in tcp://HOST:8786. Default: on this machine.",
    ),
]
EffortOption = Annotated[
    float,
    typer.Option("--effort", min=0.05, max=1e4, help="The most work, as a multiple of the usual."),
]


def check_cluster(scheduler: str | None, jobs: int | None) -> None:
    if scheduler is not None:
        from ncs_testbed.cluster import check_scheduler

        if jobs is not None:
            raise InputError("--jobs counts local processes; leave it out with --scheduler")
        check_scheduler(scheduler)


def names_in(compensators: str | None) -> list[str]:
    names = [name.strip() for name in (compensators or "").split(",") if name.strip()]
    if compensators is not None and not names:
        raise InputError("--compensators: expected names such as none,3sfsp")
    return names
