"""The `traffic` list of a channel, as sources."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ncs_testbed.channels.keys import MAX_SENDERS, ChannelKeys, TrafficKeys
from ncs_testbed.channels.medium import Sender
from ncs_testbed.channels.traffic import Logged, Periodic, Poisson, Saturated, TrafficSource
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.channel.traffic_files import PacketLog, read_dbc, read_packet_log
from ncs_testbed.experiment.packed_traces import packed
from ncs_testbed.files.fields import KeyMistake

EXPERIMENT_SUFFIXES = (".yaml", ".yml")
# For another loop's file: its path, a sender that stands for all of its own, and its keys.
LoopReader = Callable[[Path, Sender, TrafficKeys], TrafficSource]


def other_traffic(
    channel: ChannelKeys, folder: Path, read_loop: LoopReader | None = None
) -> tuple[TrafficSource, ...]:
    """Mistakes are raised with their key inside the channel's block."""
    check_count(sum(keys.copies for keys in channel.traffic), "traffic")
    sources: list[TrafficSource] = []
    for place, keys in enumerate(channel.traffic):
        name = keys.name or (Path(keys.file).stem if keys.file else f"traffic_{place + 1}")
        first = Sender(
            name,
            "traffic",
            channel.payload if keys.payload is None else keys.payload,
            key=f"traffic[{place}]",
            urgent=keys.priority == "high",
            identifier=keys.id,
            extended=keys.extended,
            downlink=keys.direction == "down",
        )
        for copy in range(keys.copies):
            sender = replace(
                first,
                name=f"{name}_{copy + 1}" if keys.copies > 1 else name,
                identifier=None if keys.id is None else keys.id + copy,
            )
            try:
                sources += _sources(sender, keys, folder, read_loop)
            except InputError as error:
                raise KeyMistake(f"{first.key}.file", str(error)) from None
            check_count(len(sources), "traffic")
    return tuple(sources)


def check_count(senders: int, key: str) -> None:
    if senders > MAX_SENDERS:
        raise KeyMistake(key, f"this makes {senders:,} senders, and the limit is {MAX_SENDERS:,}")


def _sources(
    sender: Sender, keys: TrafficKeys, folder: Path, read_loop: LoopReader | None
) -> Iterator[TrafficSource]:
    if keys.period:
        yield Periodic(sender, keys.period, keys.offset)
    elif keys.mean_interval:
        yield Poisson(sender, keys.mean_interval)
    elif keys.file is None:
        yield Saturated(sender)
    elif (path := folder / Path(keys.file).expanduser()).suffix.lower() in EXPERIMENT_SUFFIXES:
        if read_loop is None:
            raise InputError("only the experiment that is studied can name other loops")
        yield read_loop(path, sender, keys)
    elif path.suffix.lower() == ".dbc":
        for frame in packed((keys.file, 0), lambda: read_dbc(path)).frames:
            of_frame = replace(sender, name=f"{sender.name}/{frame.name}", payload=frame.size)
            of_frame = replace(of_frame, identifier=frame.identifier, extended=frame.extended)
            yield Periodic(of_frame, frame.period, keys.offset)
    else:
        log = packed((keys.model_dump_json(), 0), lambda: read_packet_log(path, keys))
        yield _logged(log, sender, keys.offset or 0.0)


def _logged(log: PacketLog, sender: Sender, offset: float) -> Logged:
    """A CAN log has a sender for each identifier."""
    sizes = np.full(log.times.size, sender.payload) if log.sizes is None else log.sizes
    senders, who = [replace(sender, payload=int(sizes.max()))], np.zeros(sizes.size, dtype=int)
    if log.frames is not None:
        frames, who = np.unique(log.frames, axis=0, return_inverse=True)
        who = who.ravel()
        senders = [
            replace(
                sender,
                name=f"{sender.name}/{identifier:#x}",
                payload=int(sizes[who == at].max()),
                identifier=identifier,
                extended=bool(extended),
            )
            for at, (identifier, extended) in enumerate(frames.tolist())
        ]
    # The log starts over one mean interval after its last packet.
    length = float(log.times[-1]) * log.times.size / (log.times.size - 1)
    return Logged(tuple(senders), log.times, sizes, who, length, offset)
