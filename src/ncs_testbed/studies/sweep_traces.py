"""Read the traces and the code of a sweep before it starts, so that its jobs open no file."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from itertools import product

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.load import changed
from ncs_testbed.experiment.packed_traces import TracePack, using_pack
from ncs_testbed.experiment.schema import Experiment
from ncs_testbed.experiment.system import System
from ncs_testbed.studies.interface import studies_of
from ncs_testbed.studies.sweep_axes import SweepAxis

# Varying these changes neither which traces are read nor the period that they are read at.
_UNRELATED = {"delay", "jitter", "loss", "alpha", "compensator", "controller", "noise", "seed"}


def pack_traces(
    experiment: Experiment, axes: Sequence[SweepAxis], recorded: System | None
) -> dict[tuple[int, ...], TracePack]:
    """The traces for each place on the axes. Places that read the same traces share one pack."""
    places = list(product(*(range(len(axis.values)) for axis in axes)))
    named = json.dumps([experiment.as_data(), *((axis.key, axis.values) for axis in axes)])
    if not re.search('(file|function)"', named):
        return dict.fromkeys(places, TracePack())
    uncompensated = studies_of(changed(experiment, {"compensator.type": "none"}))
    related = [
        at
        for at, axis in enumerate(axes)
        if re.split(r"[.\[]", axis.key)[0] not in _UNRELATED or axis.key.endswith("function")
    ]
    distinct: dict[frozenset[tuple[str, float]], TracePack] = {}
    packs: dict[tuple[int, ...], TracePack] = {}
    for part in product(*(range(len(axes[at].values)) for at in related)):
        point = {
            axes[at].key: axes[at].values[index] for at, index in zip(related, part, strict=True)
        }
        pack = TracePack()
        # The point's own job reports a mistake.
        with using_pack(pack), suppress(InputError):
            uncompensated.at_point(point, recorded)
        packs[part] = distinct.setdefault(frozenset(pack), pack)
    return {place: packs[tuple(place[at] for at in related)] for place in places}
