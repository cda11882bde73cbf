"""The document on the experiment topic: all that is needed to make sense of a run's bag."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ncs_testbed import __version__
from ncs_testbed.experiment.codec import decode_setup, encode_setup
from ncs_testbed.experiment.node_names import PLANT
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.experiment.string.setup import StringSetup
from ncs_testbed.experiment.system import System
from ncs_testbed.protocol.layout import Layout, Topic
from ncs_testbed.protocol.string_layout import StringLayout

# Covers this document, the topics and the layout of their messages.
FORMAT = 1
_KIND = "ncs_testbed run"


def layout_of(setup: System) -> Layout:
    return StringLayout(setup) if isinstance(setup, StringSetup) else Layout(*setup.loops)


@dataclass(frozen=True, eq=False)
class RunDescription:
    """`token` is that of the host that wrote this; `placement` gives every node's host.
    `changes` are the flags with which the run's command changed the experiment."""

    setup: System
    token: str
    placement: dict[str, str]
    external: tuple[str, ...] = ()
    changes: tuple[str, ...] = ()

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.setup)

    @property
    def loop(self) -> Setup:
        """The loop whose stages the sensor, controller and actuator nodes inject. A string has no
        such nodes."""
        return self.setup.loops[0]

    @property
    def hosts(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(self.placement.values()))

    @property
    def reference_host(self) -> str:
        """The plant's host, whose clock defines run time."""
        return self.placement[PLANT]

    def is_ours(self, topic: Topic) -> bool:
        """The testbed publishes the topic, not a user's node."""
        return topic.source not in self.external or topic in self.layout.arrivals

    def encode(self) -> dict[str, Any]:
        return {
            "kind": _KIND,
            "format": FORMAT,
            "version": __version__,
            "token": self.token,
            "placement": self.placement,
            "external": list(self.external),
            "changes": list(self.changes),
            "setup": encode_setup(self.setup),
        }

    @classmethod
    def decode(cls, document: Any) -> "RunDescription":
        """Raise ValueError with the cause if the document cannot be used."""
        if not isinstance(document, dict) or document.get("kind") != _KIND:
            raise ValueError("it is not the description of a run")
        if document.get("format") != FORMAT:
            raise ValueError(
                f"it has format {document.get('format')}, written by ncs_testbed "
                f"{document.get('version')}; this version ({__version__}) reads format {FORMAT}"
            )
        try:
            description = cls(
                decode_setup(document["setup"]),
                str(document["token"]),
                {node: str(host) for node, host in document["placement"].items()},
                tuple(map(str, document["external"])),
                tuple(map(str, document.get("changes", ()))),
            )
            if set(description.placement) != set(description.layout.nodes.all):
                raise ValueError("its nodes are not those of its experiment")
        except (KeyError, IndexError, TypeError, AttributeError) as error:
            raise ValueError(f"it is damaged ({type(error).__name__}: {error})") from error
        return description

    @classmethod
    def from_json(cls, text: str) -> "RunDescription":
        try:
            document = json.loads(text)
        except (ValueError, RecursionError) as error:
            raise ValueError("it is not valid JSON") from error
        return cls.decode(document)
