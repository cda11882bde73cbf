"""`ncs topics`"""

from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from pathlib import Path
from typing import Annotated

import typer

from ncs_testbed.cli.groups import flattened
from ncs_testbed.cli.output import Output
from ncs_testbed.report.page import Page


@flattened
def topics(
    bag: Annotated[
        Path,
        typer.Argument(metavar="BAG", help="A bag's folder, or an .mcap, .db3, .bag or .ulg file."),
    ],
    all_signals: Annotated[
        bool,
        typer.Option(
            "--signals", help="List every signal, and see which commands change in a large bag too."
        ),
    ] = False,
    *,
    output: Output,
) -> None:
    """Show the rate, jitter, gaps, age and signals of every topic in any ROS bag or PX4 ULog."""
    from ncs_testbed.recording.bags import open_bag
    from ncs_testbed.recording.foreign.topic_summary import summarise_bag
    from ncs_testbed.recording.signals.catalogue import catalogue

    opened = open_bag(bag)
    with ThreadPoolExecutor(1) as pool:
        # Matplotlib takes as long to load as SQLite to scan a million messages, so they overlap.
        if output.out or output.figures or not output.as_json:
            pool.submit(import_module, "ncs_testbed.report.render")
        summary = summarise_bag(opened)
        counts = {name: topic.count for name, topic in summary.topics.items()}
        signals = catalogue(opened, counts, read_commands=all_signals)

    def page() -> Page:
        from ncs_testbed.report.topics_page import topics_page

        return topics_page(summary, signals, all_signals)

    output.deliver("topics", summary.as_dict() | signals.as_data(), page)
