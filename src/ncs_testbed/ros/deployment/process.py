"""One process of a run: `python -m ncs_testbed.ros.deployment.process BRIEFING NODE…`."""

import gc
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ncs_testbed.ros.lifeline import Lifeline

if TYPE_CHECKING:
    from ncs_testbed.protocol.description import RunDescription
    from ncs_testbed.ros.nodes.coordinator import Coordinator
    from ncs_testbed.ros.nodes.member import Crew
    from ncs_testbed.ros.settings import HostSettings


def main(briefing: str, names: list[str]) -> int:
    # Signals are caught before the slow imports, so that an early Ctrl-C prints no traceback.
    lifeline = Lifeline()
    # Collections slow the imports down, and a full one would later stall a cycle.
    gc.disable()
    from ncs_testbed.experiment.node_names import RECORDER
    from ncs_testbed.protocol.reports import DONE, FAILED, REFUSED
    from ncs_testbed.ros.deployment.scheduling import ask_for_short_slices
    from ncs_testbed.ros.event_loop import destroy_nodes, ros_context
    from ncs_testbed.ros.settings import COORDINATOR, read_briefing

    try:
        description, settings = read_briefing(Path(briefing))
    except OSError as error:
        cause = f"{', '.join(names)} cannot read {briefing}: {error.strerror}"
        lifeline.tell({"phase": FAILED, "cause": cause}, f"error: {cause}")
        return 1

    if names not in ([COORDINATOR], [RECORDER]):
        ask_for_short_slices()
    with ros_context():
        worker: Coordinator | Crew
        if names == [COORDINATOR]:
            from ncs_testbed.ros.nodes import coordinator

            worker = coordinator.Coordinator(description, settings, lifeline)
        else:
            worker = _crew(names, description, settings, lifeline)
        gc.freeze()
        gc.enable()
        phase = worker.work()
        if phase == DONE:
            with suppress(OSError), Path(settings.sign_off).open("a", encoding="utf-8") as file:
                file.write(f"{names[0]}\n")
        destroy_nodes(worker.nodes)
    return {DONE: 0, REFUSED: 2}.get(phase, 1)


def _crew(
    names: list[str], description: "RunDescription", settings: "HostSettings", lifeline: Lifeline
) -> "Crew":
    from ncs_testbed.experiment.node_names import RECORDER
    from ncs_testbed.ros.nodes.loop_node import LoopNode
    from ncs_testbed.ros.nodes.member import Crew

    crew = Crew(description, settings, lifeline)
    for name in names:
        if name == RECORDER:
            from ncs_testbed.ros.nodes.recorder import Recorder

            Recorder(crew)
        else:
            LoopNode(crew, name)
    return crew


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]))
