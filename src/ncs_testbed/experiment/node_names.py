"""What the nodes of a run are called, in the experiment file and in ROS."""

import difflib
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

PLANT, CONTROLLER, RECORDER = "plant", "controller", "recorder"
_LONGEST_TOKEN = 48


def ros_tokens(prefix: str, names: Sequence[str]) -> tuple[str, ...]:
    """Turn any texts into distinct ROS names: 'Höhe 1' becomes PREFIX_Hohe_1."""
    tokens: list[str] = []
    for position, name in enumerate(names, start=1):
        letters = unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode()
        words = "_".join(re.findall("[A-Za-z0-9]+", letters))[:_LONGEST_TOKEN].rstrip("_")
        token = f"{prefix}_{words or position}"
        while token in tokens:
            token += f"_{position}"
        tokens.append(token)
    return tuple(tokens)


@dataclass(frozen=True)
class NodeNames:
    """The ROS names of a loop's nodes, and the other words that select them."""

    sensors: tuple[str, ...]
    actuators: tuple[str, ...]
    aliases: dict[str, tuple[str, ...]]
    controllers: tuple[str, ...] = (CONTROLLER,)

    @classmethod
    def of_string(cls, vehicles: int) -> "NodeNames":
        """Each vehicle is a controller, with its radar and its engine in the plant."""
        nodes = ros_tokens("vehicle", [""] * vehicles)
        aliases = {"vehicles": nodes, "followers": nodes[1:]}
        aliases |= {node: (node,) for node in (PLANT, RECORDER, *nodes)}
        return cls((), (), aliases, nodes)

    @classmethod
    def of(cls, sensor_names: Sequence[str], actuator_names: Sequence[str]) -> "NodeNames":
        sensors = ros_tokens("sensor", sensor_names)
        actuators = ros_tokens("actuator", actuator_names)
        aliases: dict[str, tuple[str, ...]] = {"sensors": sensors, "actuators": actuators}
        aliases |= {node: (node,) for node in (PLANT, CONTROLLER, RECORDER, *sensors, *actuators)}
        written = [f"sensor_{name}" for name in sensor_names]
        written += [f"actuator_{name}" for name in actuator_names]
        aliases |= {word: (node,) for word, node in zip(written, sensors + actuators, strict=True)}
        return cls(sensors, actuators, aliases)

    @property
    def all(self) -> tuple[str, ...]:
        return (PLANT, *self.sensors, *self.controllers, *self.actuators, RECORDER)

    def select(self, key: str, words: Sequence[str]) -> tuple[str, ...]:
        """Return the nodes that `words` name; raise ValueError naming `key` for an unknown one."""
        for word in words:
            if word not in self.aliases:
                close = difflib.get_close_matches(word, self.aliases, n=1)
                hint = f"did you mean {close[0]!r}? " if close else ""
                known = ", ".join((*list(self.aliases)[:2], *self.all))
                raise ValueError(f"{key}: there is no node {word!r}; {hint}The nodes are {known}")
        return tuple(dict.fromkeys(node for word in words for node in self.aliases[word]))
