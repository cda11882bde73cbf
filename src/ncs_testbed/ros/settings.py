"""What the processes of one host are told, apart from the description of the run."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from ncs_testbed.files.user_code import admit_same_files, admitted_files
from ncs_testbed.protocol.description import RunDescription
from ncs_testbed.ros.nodes.logic.world import Rules

COORDINATOR = "coordinator"


@dataclass(frozen=True)
class HostSettings:
    """`qos` gives each link's `reliability` and `depth`; `bag` is where a recorder here writes."""

    host: str
    several_hosts: bool = False
    namespace: str = "/ncs"
    discovery: str = "localhost"
    delay_mode: str = "total"
    qos: dict[str, dict[str, str | int]] = field(default_factory=dict)
    start_timeout: float = 60.0
    silence_timeout: float = 5.0
    plant_guard: float | None = None
    bag: str = ""
    # The wall clock minus the monotonic clock, read once for all processes of the host.
    clock_anchor_ns: int = 0
    # A file in which each process signs off once its work is done and only DDS is left to stop.
    sign_off: str = ""

    @property
    def rules(self) -> Rules:
        return Rules(self.delay_mode, self.silence_timeout, self.plant_guard)

    @property
    def on_host(self) -> str:
        """Words that place a node in a message, where there is more than one place."""
        return f" on the host {self.host}" if self.several_hosts else ""


def briefing_text(description: RunDescription, settings: HostSettings) -> str:
    """Unlike the description, it never leaves this host, so it may say which code to run."""
    document = {"description": description.encode(), "settings": asdict(settings)}
    return json.dumps({**document, "code": admitted_files()})


def read_briefing(path: Path) -> tuple[RunDescription, HostSettings]:
    document = json.loads(path.read_text(encoding="utf-8"))
    admit_same_files(document.get("code", []))
    return RunDescription.decode(document["description"]), HostSettings(**document["settings"])
