"""One pass of a weighted population of runs through a mission.

In each cycle, the weight of the runs that break a limit is the chance h of failing just then, for
a run that has not failed yet. The risk is 1 − Π (1 − h).
"""

from dataclasses import dataclass

import numpy as np

from ncs_testbed.arrays import Array, random_stream
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.model.limits import Limits
from ncs_testbed.parallel import Progress
from ncs_testbed.risk.ancestry import Ancestry
from ncs_testbed.risk.biased_noise import BiasedNoise, GivenNoise
from ncs_testbed.risk.biased_timing import TROUBLE_AGE, WEIGHT, BiasedSampler, RecordedChain
from ncs_testbed.risk.foresight import Foresight, foresight_at, of_runs
from ncs_testbed.risk.mission import Stretch
from ncs_testbed.risk.resampling import resample
from ncs_testbed.simulation.loop import Loop
from ncs_testbed.timing.pipeline import CycleTimes, Pipeline, TimingSource
from ncs_testbed.timing.sampler import Draw
from ncs_testbed.timing.stages import SAME_INSTANT

GROUPS, RUNS_A_GROUP = 8, 256
# The smallest risk that is sought.
RESOLUTION = 1e-11
# The tighter limits whose risks are found on the way, as shares of the way to each bound.
LEVELS = np.linspace(0, 1, 41)[1:]
_CYCLES_BETWEEN_FORESIGHTS = 50
# Levels that are this much rarer than a failure cannot add to it.
_BEYOND_FAILURE = 0.02


@dataclass(frozen=True, eq=False)
class Task:
    """`centres` (bounds,) are usual values of the limited outputs, and `runaway` the size past
    which any output has diverged. `offsets` has each group's, by stage, as (channels, groups)."""

    setup: Setup
    limits: Limits
    centres: Array
    runaway: float
    stretches: list[Stretch]
    recorded: RecordedChain | None
    offsets: dict[str, Array]
    number: int
    tell_story: bool = False
    enough: float = np.inf  # the pass ends once its risk is past this


@dataclass(frozen=True, eq=False)
class Story:
    """What a typical failing run drew: each stage as (cycles, channels), and its noise z as
    (cycles, rows). Row k is for the simulated cycle `cycles[k]`; the last rows were drawn ahead."""

    stages: dict[str, Array]
    noise: Array
    cycles: Array


@dataclass(frozen=True, eq=False)
class Pass:
    """`risks` (groups,) are independent estimates. `tighter` (bounds, LEVELS) is the risk of coming
    so far towards each bound. `depth` is the weight of the rarest runs that were followed, over a
    mission, and `nearest` (groups,) how far towards a bound any came."""

    risks: Array
    tighter: Array
    depth: float
    nearest: Array
    story: Story | None


def run_pass(task: Task, progress: Progress) -> Pass:
    population, done = _Population(task), 0
    simulated = sum(stretch.end - stretch.first for stretch in task.stretches)
    with np.errstate(all="ignore"):
        survival, tighter = population.judge()
        for stretch in task.stretches:
            in_window = [0 * survival, 0 * tighter]
            for cycle in range(stretch.first, stretch.end):
                # The failures of the window stand for those of the skipped cycles too.
                counted = cycle >= stretch.end - stretch.window
                population.step(
                    cycle, fresh=(cycle - stretch.first) % _CYCLES_BETWEEN_FORESIGHTS == 0
                )
                now = population.judge(1 + counted * stretch.skipped / max(stretch.window, 1))
                survival, tighter = survival + now[0], tighter + now[1]
                if counted:
                    in_window = [in_window[0] + now[0], in_window[1] + now[1]]
                progress((done := done + 1) / simulated)
                so_far = survival + in_window[0] * stretch.skipped / max(stretch.window, 1)
                if -np.expm1(so_far).mean() > task.enough:
                    break
            if stretch.skipped:
                survival = survival + in_window[0] * stretch.skipped / stretch.window
                tighter = tighter + in_window[1] * stretch.skipped / stretch.window
    depth = float(population.rarest.max()) * task.setup.cycles
    return Pass(
        -np.expm1(survival), -np.expm1(tighter), depth, population.nearest, population.story
    )


class _Population:
    """GROUPS × RUNS_A_GROUP runs, side by side along the last axis of every array."""

    def __init__(self, task: Task) -> None:
        setup, runs = task.setup, GROUPS * RUNS_A_GROUP
        self._task, self._loop = task, Loop(setup)
        self._rng = rng = random_stream(setup.seed, "risk", task.number)
        self._sampler = BiasedSampler(Pipeline(setup.timing).drawn, rng, task.recorded)
        self._source = TimingSource(self._sampler, setup.timing)
        self._noise = BiasedNoise(setup.scenario, rng)
        self._state, self._memory = self._loop.start(runs)
        self._ancestry = Ancestry() if task.tell_story else None
        self._parents, self._cycles = np.arange(RUNS_A_GROUP), list[int]()

        self._timing = self._sampler.start(runs)
        self._timing |= {key: at.repeat(RUNS_A_GROUP, axis=1) for key, at in task.offsets.items()}
        self._early: list[Draw] = []
        self._timing = self._source.fill(self._timing, self._early.append)
        self._weights = np.full(runs, 1 / RUNS_A_GROUP)
        # Late samples reach into later cycles, whose noise is therefore drawn ahead.
        self._queue = np.zeros((1, self._noise.rows, runs))
        for _ in range(int((self._loop.span - SAME_INSTANT) // setup.period)):
            self._draw_noise()
        self._early_noise = self._queue[1:, :, :RUNS_A_GROUP]

        self._foresight: Foresight | None = None
        self._highest = np.zeros((task.limits.sign.size, runs), dtype=int)
        self._failure_rate = self._failed_in_first_group = 0.0
        self.rarest, self.nearest = np.ones(GROUPS), np.full(GROUPS, -np.inf)
        self.story: Story | None = None

    def step(self, cycle: int, fresh: bool) -> None:
        """With `fresh`, the foresight is linearised anew."""
        setup = self._task.setup
        if self._foresight:
            self._resample(self._foresight)
        self._queue = self._queue[1:]
        self._draw_noise()
        times, self._timing = self._source.next(self._timing)
        self._weights = self._weights * self._timing[WEIGHT]
        self._timing[WEIGHT] = np.ones(self._weights.size)
        noise = GivenNoise(
            setup.scenario, setup.period, 0, self._weights.size, queue=self._queue, first=cycle
        )
        if fresh:
            self._look_ahead(times, noise)
        self._state, self._memory, _ = self._loop.step(
            self._state, self._memory, times, noise, cycle
        )
        self._remember(cycle)

    def judge(self, stands_for: float = 1.0) -> tuple[Array, Array]:
        """Take out the runs that have failed. Return ln(1 − h) for each group, and for each of the
        tighter limits."""
        task, plant = self._task, self._task.setup.plant
        weights = self._weights.reshape(GROUPS, -1)
        weights /= weights.sum(axis=1, keepdims=True)
        outputs = plant.output(self._state[: len(plant.states)])
        excess = task.limits.excess(outputs)
        excess[:, ~(np.abs(outputs).max(axis=0) <= task.runaway)] = np.inf
        failed = np.asarray((excess > 0).any(axis=0))
        way = 1 + excess / np.abs(task.limits.value - task.centres)[:, None]
        self.nearest = np.maximum(self.nearest, way.max(axis=0).reshape(GROUPS, -1).max(axis=1))
        tighter = np.log1p(-self._crossings(way).clip(max=1 - 1e-12))

        lost = (weights * failed.reshape(GROUPS, -1)).sum(axis=1).clip(max=1 - 1e-12)
        self._failure_rate += 0.05 * (np.median(lost) - self._failure_rate)
        if lost[0] and self._ancestry and self._cycles:
            self._consider_story(failed[:RUNS_A_GROUP] * weights[0] * stands_for)
        # Where all of a group have failed its risk is 1, and any weights will do from here on.
        weights *= ~failed.reshape(GROUPS, -1) | failed.reshape(GROUPS, -1).all(
            axis=1, keepdims=True
        )
        weights /= weights.sum(axis=1, keepdims=True)
        return np.log1p(-lost), tighter

    def _crossings(self, way: Array) -> Array:
        """(bounds, LEVELS): the weight that reaches each level, once for each excursion."""
        level = (way * LEVELS.size).clip(0, LEVELS.size).astype(int)
        bound, run = np.nonzero(level > self._highest)
        size, weights = len(way) * (LEVELS.size + 1), self._weights[run] / GROUPS
        up_to, down_to = (
            np.bincount(bound * (LEVELS.size + 1) + each[bound, run], weights, size)
            for each in (level, self._highest)
        )
        passed = np.cumsum((up_to - down_to).reshape(len(way), -1)[:, :0:-1], axis=1)[:, ::-1]
        # An excursion has ended when the output is back on the other side of its usual value.
        self._highest = np.maximum(self._highest, level) * (way > 0)
        return np.asarray(passed.clip(0))

    def _draw_noise(self) -> None:
        z, factor, unusual = self._noise.draw(self._weights.size)
        self._queue, self._weights = np.concatenate([self._queue, z[None]]), self._weights * factor
        if len(self._queue) > 1:
            # The state does not show it yet.
            self._timing[TROUBLE_AGE] = self._timing[TROUBLE_AGE] + unusual

    def _look_ahead(self, times: CycleTimes, noise: GivenNoise) -> None:
        usual = np.array([(self._weights / (1 + self._timing[TROUBLE_AGE]) ** 4).argmax()])
        memory = {key: part[..., usual] for key, part in self._memory.items()}
        self._foresight = foresight_at(
            self._loop,
            self._task.limits,
            self._state[:, usual],
            memory,
            of_runs(times, usual),
            noise,
        )
        self._noise.aim_also_at(self._foresight.noise_directions[:4])

    def _resample(self, foresight: Foresight) -> None:
        task, weights = self._task, self._weights.reshape(GROUPS, -1)
        state = np.nan_to_num(self._state, posinf=0, neginf=0)
        mean = state @ self._weights / GROUPS
        plant = task.setup.plant
        room = -task.limits.excess(plant.output(mean[: len(plant.states), None]))
        nearness = foresight.nearness(state - mean[:, None]) / np.maximum(room, 1e-300)
        by_output = [
            nearness[task.limits.output == output].max(axis=0).reshape(GROUPS, -1)
            for output in np.unique(task.limits.output)
        ]
        lightest = max(_BEYOND_FAILURE * self._failure_rate, 0.01 * RESOLUTION / task.setup.cycles)
        ages = self._timing[TROUBLE_AGE].reshape(GROUPS, -1)
        parents, weights = resample(weights, by_output, ages, lightest, self._rng)
        self._parents, self._weights = parents[0], weights.ravel()
        self.rarest = np.minimum(self.rarest, weights.min(axis=1))
        runs = (parents + RUNS_A_GROUP * np.arange(GROUPS)[:, None]).ravel()
        self._state, self._queue = self._state.take(runs, -1), self._queue.take(runs, -1)
        self._highest = self._highest.take(runs, -1)
        self._memory = {key: part.take(runs, -1) for key, part in self._memory.items()}
        self._timing = {key: part.take(runs, -1) for key, part in self._timing.items()}

    def _remember(self, cycle: int) -> None:
        if self._ancestry is None:
            return
        drawn = [part[:, :RUNS_A_GROUP] for part in self._sampler.latest.values()]
        # The last row of the first cycle names the ancestor whose early draws belong to it.
        values = np.concatenate([*drawn, self._queue[-1, :, :RUNS_A_GROUP], self._parents[None]])
        self._ancestry.add(values, self._parents)
        self._cycles.append(cycle)

    def _consider_story(self, weights: Array) -> None:
        """Each failure so far has the same chance, by its weight, to be the one that is told."""
        assert self._ancestry
        self._failed_in_first_group += weights.sum()
        if self._rng.random() * self._failed_in_first_group > weights.sum():
            return
        path = self._ancestry.of(int(self._rng.choice(weights.size, p=weights / weights.sum())))
        founder, stages, row = int(path[0, -1]), {}, 0
        for stage, part in self._sampler.latest.items():
            early = [draw[stage][:, founder] for draw in self._early]
            stages[stage] = np.vstack([*early, path[:, row : row + len(part)]])
            row += len(part)
        noise = np.vstack([self._early_noise[:, :, founder], path[:, row:-1]])
        self.story = Story(stages, noise, np.array(self._cycles))
