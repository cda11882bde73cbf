"""The type and QoS with which a node stands in between other people's publishers and subscribers.

DDS connects two ends only if the subscriber asks for no more than the publisher offers. So such a
node asks for the least that any publisher offers, and offers the most.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from ncs_testbed.errors import InputError

TYPE_NAME = re.compile(r"([a-z]\w*)/(?:(msg|srv|action)/)?([A-Z]\w*)", re.ASCII)


@dataclass(frozen=True)
class Endpoint:
    """A publisher or a subscriber, with the defaults of ROS. Times are in seconds.

    History and depth are absent: they play no part in matching, and Fast DDS does not tell them.
    """

    type: str
    reliable: bool = True
    latched: bool = False
    deadline: float = math.inf
    lifespan: float = math.inf
    # The publisher shows by hand that it is alive, at least once in each `lease`.
    manual_liveliness: bool = False
    lease: float = math.inf
    node: str = field(default="", compare=False)

    def hears(self, publisher: "Endpoint") -> bool:
        return not self.unmet_by(publisher)

    def unmet_by(self, publisher: "Endpoint") -> list[str]:
        """Return what this subscriber asks for and the publisher does not offer, in words."""
        unmet = {
            f"the type {self.type}": self.type != publisher.type,
            "reliable delivery": self.reliable > publisher.reliable,
            "latched messages (transient local)": self.latched > publisher.latched,
            f"a deadline of {_time(self.deadline)}": self.deadline < publisher.deadline,
            "manual liveliness": self.manual_liveliness > publisher.manual_liveliness,
            f"a liveliness lease of {_time(self.lease)}": self.lease < publisher.lease,
        }
        return [wish for wish, is_unmet in unmet.items() if is_unmet]

    def __str__(self) -> str:
        parts = {
            "reliable" if self.reliable else "best effort": True,
            "latched": self.latched,
            f"deadline {_time(self.deadline)}": self.deadline < math.inf,
            f"lifespan {_time(self.lifespan)}": self.lifespan < math.inf,
            "manual liveliness": self.manual_liveliness,
            f"liveliness lease {_time(self.lease)}": self.lease < math.inf,
        }
        return ", ".join([self.type, *(part for part, applies in parts.items() if applies)])


def full_type_name(text: str) -> str:
    """std_msgs/msg/String for std_msgs/String. Raises ValueError."""
    if not (match := TYPE_NAME.fullmatch(text)):
        raise ValueError(f"expected a type such as 'std_msgs/msg/String', not {text[:60]!r}")
    return f"{match[1]}/{match[2] or 'msg'}/{match[3]}"


def likeliest_type(
    publishers: Sequence[Endpoint], subscribers: Sequence[Endpoint], current: str | None, stay: bool
) -> str | None:
    """Which of a topic's types to listen to, since one process can listen to only one.

    It is one that is published, and if possible one that another node subscribes to. Among equals
    it is the `current` one if told to `stay`, and else the next in turn.
    """
    published = {each.type for each in publishers}
    types = sorted(published & {each.type for each in subscribers} or published)
    if current not in types:
        return types[0] if types else current
    return current if stay else types[(types.index(current) + 1) % len(types)]


def first_match(topic: str, publishers: Sequence[Endpoint], given: str | None) -> Endpoint | None:
    """Return the subscriber that hears all publishers, or None while the type is unknown.

    It asks for no deadline or liveliness, which would only shut out a later publisher.
    """
    types = sorted({publisher.type for publisher in publishers})
    if not types:
        return Endpoint(given) if given else None
    if given and given not in types:
        raise InputError(f"--type: {topic} carries {' and '.join(types)}, not {given}")
    if not given and len(types) > 1:
        raise InputError(f"{topic}: carries {' and '.join(types)}; choose one with --type")
    alike = [publisher for publisher in publishers if publisher.type == (given or types[0])]
    return Endpoint(
        alike[0].type, all(each.reliable for each in alike), all(each.latched for each in alike)
    )


def later_match(current: Endpoint, publishers: Sequence[Endpoint]) -> Endpoint:
    """Once messages flow, change only for a publisher that would go unheard.

    A new subscription is never latched, since it would get old messages a second time.
    """
    alike = [publisher for publisher in publishers if publisher.type == current.type]
    if all(map(current.hears, alike)):
        return current
    return Endpoint(current.type, current.reliable and all(each.reliable for each in alike))


def best_offer(kind: str, publishers: Sequence[Endpoint]) -> Endpoint:
    """Return the publisher that reaches every subscriber that one of these would reach."""
    alike = [publisher for publisher in publishers if publisher.type == kind] or [Endpoint(kind)]
    return Endpoint(
        kind,
        reliable=any(each.reliable for each in alike),
        latched=any(each.latched for each in alike),
        deadline=min(each.deadline for each in alike),
        # The longest, so that no message expires sooner than its own publisher meant.
        lifespan=max(each.lifespan for each in alike),
        manual_liveliness=any(each.manual_liveliness for each in alike),
        lease=min(each.lease for each in alike),
    )


def _time(seconds: float) -> str:
    return f"{seconds * 1e3:.10g} ms"
