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
        Path, typer.Argument(metavar="BAG", help="A bag's folder, or an .mcap, .db3 or .bag file.")
    ],
    *,
    output: Output,
) -> None:
    """Show the rate, jitter, gaps and age of every topic in any ROS 2 or ROS 1 bag."""
    from ncs_testbed.recording.bags import open_bag
    from ncs_testbed.recording.foreign.topic_summary import summarise_bag

    opened = open_bag(bag)
    with ThreadPoolExecutor(1) as pool:
        # Matplotlib takes as long to load as SQLite to scan a million messages, so they overlap.
        if output.out or output.figures or not output.as_json:
            pool.submit(import_module, "ncs_testbed.report.render")
        summary = summarise_bag(opened)

    def page() -> Page:
        from ncs_testbed.report.topics_page import topics_page

        return topics_page(summary)

    output.deliver("topics", summary.as_dict(), page)
