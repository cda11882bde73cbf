"""The independent parts of a loop, each as a loop of its own."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, replace
from itertools import count

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Controller, Memory, Observation
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.plant import linear_plant, numbered
from ncs_testbed.stability.growth.outcomes import chain_steps
from ncs_testbed.stability.splitting.coupling import (
    Block,
    ControllerProbe,
    blocks_of,
    may_fall_apart,
)
from ncs_testbed.stability.splitting.waiting import LINK_STAGES, SensorStages, link_of, merged_links
from ncs_testbed.timing.continuous import Continuous
from ncs_testbed.timing.stages import ACTUATOR_DELAYS, DELAYS, LOSSES, Timing

# The joint steps of a part's own chains and the merged one, up to which that is kept exact.
# Averaging takes many edges for each step, and has an estimated error anyway.
_MOST_JOINT_STEPS, _MOST_AVERAGED_STEPS = 5000, 1000


@dataclass(frozen=True, eq=False)
class Part:
    """`sensors` are the whole loop's numbers of its first sensors, and `inputs` its inputs' names.

    If the wait for the other parts' sensors is approximated, `coarser` is the timing with a
    rougher approximation, which shows the error. Parts with one `fingerprint` have one ρ.
    """

    setup: Setup
    sensors: tuple[int, ...]
    inputs: tuple[str, ...]
    coarser: Timing | None
    fingerprint: Hashable


@dataclass(frozen=True, eq=False)
class Split:
    """`open_loop_poles` are the continuous poles of the states that lie in no feedback loop."""

    parts: list[Part]
    open_loop_poles: Array


@dataclass(frozen=True, eq=False)
class _ControllerOfBlock(Controller):
    """The whole controller's step, with zeros outside the block. The other outputs, of those that
    are `measured`, always arrive."""

    block: Block
    measured: Array

    @property
    def initial(self) -> Array:
        return np.zeros(len(self.block.controller_states))

    def step(
        self, state: Array, memory: Memory, seen: Observation, limits: bool = True
    ) -> tuple[Array, Array, Memory]:
        kept, outputs = list(self.block.controller_states), list(self.block.outputs)
        whole = np.zeros((super().initial.size, state.shape[1]))
        whole[kept] = state
        shape = (len(seen.values), self.measured.size, state.shape[1])
        values, sample, arrived = np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool)
        arrived[0, self.measured] = True
        for every, read in ((values, seen.values), (sample, seen.sample), (arrived, seen.arrived)):
            every[:, outputs] = read[:, : len(outputs)]
        reference = np.zeros((self.measured.size, 1))
        seen = replace(seen, values=values, sample=sample, arrived=arrived, reference=reference)
        commands, whole, memory = super().step(whole, memory, seen, limits)
        return commands[list(self.block.inputs)], whole[kept], memory


def split(setup: Setup) -> Split | None:
    """None if the loop does not fall apart."""
    if not may_fall_apart(setup):
        return None
    probe = ControllerProbe(setup)
    blocks, open_loop = blocks_of(setup, probe)
    if len(blocks) < (1 if open_loop else 2) or not all(map(probe.ignores_other_arrivals, blocks)):
        return None
    poles = np.linalg.eigvals(setup.plant.A[np.ix_(open_loop, open_loop)])
    return Split([_part(setup, block, probe) for block in blocks], poles)


def _part(setup: Setup, block: Block, probe: ControllerProbe) -> Part:
    plant, timing = setup.plant, setup.timing
    A, B, C = (
        plant.A[np.ix_(block.states, block.states)],
        plant.B[np.ix_(block.states, block.inputs)],
        plant.C[np.ix_(block.outputs, block.states)],
    )
    measures = [
        tuple(block.outputs.index(output) for output in outputs if output in block.outputs)
        for outputs in setup.sensors
    ]
    links = {
        sensor: link_of(timing, sensor)
        for sensor, outputs in enumerate(measures)
        if outputs or _paces_a_shared_chain(timing, sensor)
    }
    others = [sensor for sensor in timing.awaited if sensor not in links]
    steps = chain_steps(_timing_of(timing, links, [], block.inputs))
    every = (entry for stage in DELAYS[1:] for entry in timing.stages[stage])
    averaged = any(isinstance(entry, Continuous) for entry in every)
    most = _MOST_AVERAGED_STEPS if averaged else _MOST_JOINT_STEPS
    left, merged = merged_links(timing, others, most // steps)
    links |= left
    fine = _timing_of(timing, links, merged[:1], block.inputs)
    # A sensor that is only waited for gets an output of its own, which is always zero.
    spare = count(len(C))
    measured = [*(measures[sensor] for sensor in links), *(() for _ in merged[:1])]
    sensors = tuple(outputs or (next(spare),) for outputs in measured)
    C = np.vstack([C, np.zeros((next(spare) - len(C), len(A)))])
    whole = setup.controller
    part = replace(
        setup,
        plant=replace(
            linear_plant(A, B), C=C, outputs=numbered("y", len(C)), dead_time=plant.dead_time
        ),
        sensors=sensors,
        timing=fine,
        controller=_ControllerOfBlock(whole.primary, whole.compensator, block, probe.measured),
    )
    return Part(
        part,
        tuple(links),
        tuple(plant.inputs[at] for at in block.inputs),
        _timing_of(timing, links, merged[1:], block.inputs) if merged[1:] else None,
        (sensors, *map(_digits, (A, B, C, probe.matrices_of(block))), _fingerprint(fine)),
    )


def _paces_a_shared_chain(timing: Timing, sensor: int) -> bool:
    """Such a chain steps once a cycle only while sensors with different periods share it."""
    return any(timing.steps_by_cycle(*stage) for stage in link_of(timing, sensor).items())


def _timing_of(
    timing: Timing,
    links: dict[int, SensorStages],
    merged: list[SensorStages],
    inputs: Sequence[int],
) -> Timing:
    every = [*links.values(), *merged]
    stages = {stage: tuple(link[stage] for link in every) for stage in LINK_STAGES}
    for stage in (*ACTUATOR_DELAYS, LOSSES[1]):
        stages[stage] = tuple(timing.stages[stage][at] for at in inputs)
    periods = (*map(timing.sensor_period, links), *(timing.period for _ in merged))
    return replace(
        timing.with_stages(stages),
        sensor_periods=periods if timing.sensor_periods else (),
        clock_errors=(),
        as_configured={},
    )


def _fingerprint(timing: Timing) -> Hashable:
    return timing.sensor_periods, tuple(
        (stage, type(entry).__name__, *(_digits(getattr(entry, key.name)) for key in fields(entry)))
        for stage, entries in timing.stages.items()
        for entry in entries
    )


def _digits(value: object) -> Hashable:
    """Equal for arrays that differ by rounding alone."""
    if not isinstance(value, np.ndarray):
        return repr(value)
    fractions, exponents = np.frexp(value)
    return value.shape, (fractions.round(12) + 0.0).tobytes(), exponents.tobytes()
