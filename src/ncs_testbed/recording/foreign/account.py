"""Say what became of every message on a loop's topics, in whichever command read the bag."""

from dataclasses import dataclass

from ncs_testbed.files.reading import Reading, Skipped
from ncs_testbed.recording.bags import Bag
from ncs_testbed.recording.recording import Recording


@dataclass(frozen=True)
class BagReading(Reading):
    """A row is a message on one of the loop's topics, and a column is a topic."""

    def headline(self) -> str:
        used = f"{self.used:,} of the {self.rows:,} messages on the loop's topics used"
        return f"Read {self.file} as {self.kind}: {used}."

    def details(self) -> list[str]:
        topics = [f"{name[:60]}: {use}" for name, use in self.columns.items()]
        topics += [f"{len(self.ignored_columns):,} other(s) not used"] * bool(self.ignored_columns)
        left_out = [f"{entry.count:,} {entry.reason}" for entry in self.skipped_rows]
        lists = {"Topics": topics, "Left out": left_out}
        listed = [f"{label}: {'; '.join(parts)}." for label, parts in lists.items() if parts]
        return [*listed, *self.notes]


def account_of(bag: Bag, recording: Recording, messages: int) -> BagReading:
    roles = dict.fromkeys(recording.sensor_names, "measurements")
    roles.update(dict.fromkeys(recording.actuator_names, "commands"))
    return BagReading(
        file=recording.source,
        kind="a bag",
        rows=messages,
        used=messages - sum(recording.ignored.values()),
        messages=None,
        losses={},
        skipped_rows=tuple(Skipped(*entry, ()) for entry in recording.ignored.items()),
        columns=roles,
        ignored_columns=tuple(sorted(bag.topics.keys() - roles.keys())),
        notes=(recording.trigger.sentence,) if recording.trigger else (),
        warnings=recording.withheld,
    )
