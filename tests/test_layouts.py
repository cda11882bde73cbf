"""The viewers' layouts name signals that a run really has, and the same ones."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

from ncs_testbed.protocol.layout import SIGNAL_TYPE
from tests.ros.virtual import STORE, VirtualRun, described

LAYOUTS = Path(__file__).parents[1] / "layouts"


def test_each_of_foxglove_s_places_holds_the_signal_that_plotjuggler_names():
    last = {topic: data for topic, _, data in VirtualRun(described("duration=1 s")).play().log}
    panels = json.loads((LAYOUTS / "foxglove.json").read_text(encoding="utf-8"))["configById"]
    found = []
    for path in (path["value"] for panel in panels.values() for path in panel["paths"]):
        topic, place = re.fullmatch(r"/ncs/(.+)\.position\[(\d+)\]", path).groups()
        name = STORE.deserialize_cdr(last[topic], SIGNAL_TYPE).name[int(place)]
        found.append(f"/ncs/{topic}/{name}/position")

    curves = ElementTree.parse(LAYOUTS / "plotjuggler.xml").iter("curve")
    assert [curve.get("name") for curve in curves] == found != []
