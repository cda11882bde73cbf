"""What a reader of the report must know about how a run went and how it was recorded."""

from collections import Counter, defaultdict

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.node_names import CONTROLLER, RECORDER
from ncs_testbed.protocol.reports import DONE, ENDED, Report
from ncs_testbed.recording.bags import Bag
from ncs_testbed.recording.native.messages import RunMessages


def last_reports(run: RunMessages) -> list[Report]:
    return [*(series[-1] for series in run.hosts.values()), *run.nodes.values()]


def has_ended(run: RunMessages) -> bool:
    return any(report.phase in ENDED for report in last_reports(run))


def ended_as_planned(run: RunMessages) -> bool:
    hosts_done = any(series[-1].phase == DONE for series in run.hosts.values())
    return hosts_done and not any(report.cause for report in last_reports(run))


def ignored_messages(run: RunMessages) -> dict[str, int]:
    """Several nodes and the reader may see the same message, so each topic counts only once."""
    most: dict[str, Counter[str]] = defaultdict(Counter)
    for counts in (run.ignored, *(report.ignored for report in last_reports(run))):
        seen: dict[str, Counter[str]] = defaultdict(Counter)
        for key, count in counts.items():
            topic, _, reason = key.rpartition(" ")
            seen[topic][reason] += count
        for topic, reasons in seen.items():
            most[topic] = max(reasons, most[topic], key=Counter.total)
    return dict(sum(most.values(), Counter()))


def checked_notes(bag: Bag, run: RunMessages, first: int, end: int) -> tuple[str, ...]:
    """The run's notes and the bag's. Raise InputError if no cycle lies from `first` to `end`."""
    notes = run_notes(run, first, end)
    if end <= first:
        reason = notes[0].partition(" Cycles ")[0] if notes else ""
        raise InputError(f"{bag.path}: no whole cycle was recorded. {reason}".strip())
    return (*notes, *bag.notes)


def run_notes(run: RunMessages, first: int, end: int) -> list[str]:
    """`first` and `end` delimit the cycles that are analysed."""
    description, notes = run.description, []
    kept = f"Cycles {first} to {end - 1} of {description.setup.cycles} are analysed."
    if cause := next((report.cause for report in last_reports(run) if report.cause), ""):
        notes.append(f"The run ended early: {cause}. {kept}")
    elif not ended_as_planned(run):
        notes.append(
            "The recording ends before the run does: the recorder was killed or stopped, "
            f"or its disk was full. {kept}"
        )
    elif end < description.setup.cycles:
        notes.append(f"The nodes could not keep up with the period, and fell behind. {kept}")
    elif not first:
        notes += _gaps(run)
    if first:
        notes.append(f"The recording began after the run, so the loop cannot be replayed. {kept}")
    if outside := [node for node in description.external if node != RECORDER]:
        notes.append(
            f"Outside nodes took the place of {', '.join(outside)}. The verdict is for the "
            "experiment's own plant and controller on the timing that was measured"
            + (", not for the outside controller's law." if CONTROLLER in outside else ".")
        )
    if early := sum(report.early for report in run.nodes.values()):
        notes.append(
            f"{early} messages seemed to arrive before they were sent, which is an error of the "
            "clock offset. Each was held until its send time, so no delay is negative."
        )
    if run.other_runs:
        notes.append(f"The bag holds {run.other_runs + 1} runs; only the first is analysed.")
    return notes


def stall_at_the_end(run: RunMessages) -> tuple[str, ...]:
    """A run that a silence ended has lost the worst of its timing with the cycles that are cut."""
    causes = (report.cause for report in last_reports(run))
    cause = next((cause for cause in causes if "silen" in cause), "")
    return (f"The run ended in a stall, which the model leaves out: {cause}.",) if cause else ()


def _gaps(run: RunMessages) -> list[str]:
    recorded: Counter[str] = Counter()
    for topic, column in run.columns.items():
        recorded[topic.source] += len(column.cycles) * run.description.is_ours(topic)
    notes = []
    missing = sum(max(node.sent - recorded[name], 0) for name, node in run.nodes.items())
    if missing:
        notes.append(
            f"{missing} messages that the nodes sent are not in the bag. Their events count as "
            "lost, though the loop may have had them."
        )
    cut_off = [host for host, series in run.hosts.items() if series[-1].phase not in ENDED]
    if cut_off:
        notes.append(
            f"The last reports of {', '.join(cut_off)} did not reach the recorder, so events at "
            "the end of the run may count as lost."
        )
    return notes
