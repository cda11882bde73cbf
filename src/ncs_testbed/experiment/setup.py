"""An experiment as numbers, with its controller designed. Light enough for the nodes to import."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import count
from typing import TYPE_CHECKING

from ncs_testbed.arrays import Array
from ncs_testbed.control.controller import Controller
from ncs_testbed.control.session import ControllerSession
from ncs_testbed.experiment.system import System
from ncs_testbed.model.plant import Plant
from ncs_testbed.model.scenario import ExogenousInputs, Scenario
from ncs_testbed.model.timeout import Timeout
from ncs_testbed.timing.stages import Timing

if TYPE_CHECKING:
    from ncs_testbed.control.linearisation import Linearisation
    from ncs_testbed.model.timeline import PlantTimeline


@dataclass(frozen=True, eq=False)
class Setup(System):
    """One loop. `plant` is the true plant, and `model` the one that the controller is designed for.

    `sensors` lists the outputs that each sensor measures.
    """

    plant: Plant
    model: Plant
    sensors: tuple[tuple[int, ...], ...]
    sensor_names: tuple[str, ...]
    timing: Timing
    controller: Controller
    scenario: Scenario
    # Of a loop with the user's code, for its bag: the linearisations, or why it has none.
    linearised: "tuple[Linearisation, ...] | str" = field(default=(), kw_only=True)
    timeout: Timeout | None = None

    def __post_init__(self) -> None:
        # Studies swap the controller and the timing freely, and these two must agree.
        if self.timing.reports != (reports := self.controller.schedule is not None):
            object.__setattr__(self, "timing", replace(self.timing, reports=reports))

    @property
    def period(self) -> float:
        return self.timing.period

    @property
    def loops(self) -> tuple["Setup", ...]:
        return (self,)

    @property
    def network(self) -> Timing:
        return self.timing

    def as_played(self) -> "Setup":
        rows = max(self.cycles, *(rate.before(self.cycles) for rate in self.timing.rates))
        timing = self.timing.with_rows(lambda values: values[:rows])
        if timing.open_question:  # A run plays the first reading of a trace.
            timing = replace(timing, as_configured={}, open_question="")
        return replace(self, timing=timing)

    @property
    def platoon_gap(self) -> float | None:
        """Of a platoon: the metres between two vehicles when their spacing state is zero."""
        plant = self.experiment.get("plant") or {}
        return float(plant["gap"]) if plant.get("type") == "platoon" else None

    def exogenous(self, runs: int = 1, batch: int = 0) -> ExogenousInputs:
        """The defaults give the noise of the live run."""
        return ExogenousInputs(self.scenario, self.period, self.seed, runs, batch)

    def timeline(self) -> "PlantTimeline":
        # SciPy is slow to import, and only the plant's node needs it.
        from ncs_testbed.model.timeline import PlantTimeline

        return PlantTimeline(self.plant, self.exogenous(), self.timeout)

    def session(self) -> ControllerSession:
        reference = self.exogenous().reference
        polled = self.timing.polled
        return ControllerSession(self.controller, self.sensors, self.period, reference, polled)

    def measurement_noise(self, sensor: int) -> Iterator[Array]:
        """Yield what to add to a sensor's values in samples 0, 1, 2 … of the live run."""
        exogenous, outputs = self.exogenous(), list(self.sensors[sensor])
        return (exogenous.measurement_noise(cycle)[outputs, 0] for cycle in count())
