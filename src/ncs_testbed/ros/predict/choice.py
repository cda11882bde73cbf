"""Which predictor the settings ask for, once the topics' types are known."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

from ncs_testbed.errors import InputError
from ncs_testbed.recording.signals.access import Accessor
from ncs_testbed.recording.signals.layout import MessageType
from ncs_testbed.recording.signals.paths import parse_path
from ncs_testbed.ros.predict.planar import ODOMETRY, TWISTS, PlanarPredictor
from ncs_testbed.ros.predict.predictor import Predictor
from ncs_testbed.ros.predict.settings import PredictSpec


class PlanarChoice:
    def __init__(self, spec: PredictSpec) -> None:
        self.measurement, self.command = spec.measurement or "", spec.command or ""
        self._model = spec.dead_time or 0.0, spec.lag or 0.0, spec.gain or 1.0
        self.description = "dead time {:g} s, lag {:g} s, gain {:g}".format(*self._model)

    def predictor(
        self, measured: MessageType, commanded: MessageType | None, warn: Callable[[str], None]
    ) -> Predictor:
        found = [(self.measurement, measured, (ODOMETRY,)), (self.command, commanded, TWISTS)]
        for topic, kind, wanted in found:
            if kind and kind.name not in wanted:
                raise InputError(
                    f"{topic} carries {kind.name}, and --dead-time is for {' or '.join(wanted)}; "
                    "for other types give an experiment with `recording.signals`, as "
                    "`ncs identify` writes one"
                )
        stamped = commanded is not None and commanded.name == TWISTS[1]
        return PlanarPredictor(*self._model, stamped, warn)


class ExperimentChoice:
    """The signals' topics stand in for those that are not given."""

    def __init__(self, spec: PredictSpec, settings: Sequence[str]) -> None:
        # SciPy is slow to import, and the planar predictor does without it.
        from ncs_testbed.experiment.load import load_experiment
        from ncs_testbed.experiment.signals import named_signals
        from ncs_testbed.ros.predict.design import design_for

        experiment = load_experiment(spec.experiment, settings, spec.compensator)
        signals, self._place = named_signals(experiment), f"{spec.experiment}: recording.signals"
        self.command, self._inputs = self._on_topic(signals.inputs, spec.command, "--command")
        self.measurement, self._outputs = self._on_topic(
            signals.outputs, spec.measurement, "--measurement"
        )
        if len(self._inputs) < len(signals.inputs):
            raise InputError(f"{self._place}: the predictor needs all inputs on one topic")
        self._redesign = partial(design_for, experiment, list(self._outputs))
        self._design = self._redesign()
        self.description = f"{', '.join(self._outputs)} by {self._design.compensator.kind}"

    def predictor(
        self, measured: MessageType, commanded: MessageType | None, warn: Callable[[str], None]
    ) -> Predictor:
        from ncs_testbed.ros.predict.compensated import CompensatedPredictor

        outputs = self._accessors(measured, self.measurement, self._outputs)
        inputs = self._accessors(commanded, self.command, self._inputs) if commanded else []
        return CompensatedPredictor(self._design, self._redesign, outputs, inputs, warn)

    def _on_topic(
        self, signals: Mapping[str, str], given: str | None, flag: str
    ) -> tuple[str, dict[str, str]]:
        """The topic, and the paths on it. One topic may have another name than in the file."""
        from ncs_testbed.experiment.signals import split_signal

        parts = {name: split_signal(signal) for name, signal in signals.items()}
        topics = list(dict.fromkeys(topic for topic, _ in parts.values()))
        own = [each for each in topics if len(topics) == 1 or f"/{given}".endswith(each)]
        if not own:
            raise InputError(f"{self._place}: has {' and '.join(topics)}; choose one with {flag}")
        paths = {name: path for name, (topic, path) in parts.items() if topic == own[0]}
        return given or own[0], paths

    def _accessors(self, kind: MessageType, topic: str, paths: Mapping[str, str]) -> list[Accessor]:
        try:
            return [Accessor(kind, parse_path(kind, topic, path)) for path in paths.values()]
        except InputError as error:
            raise InputError(f"{self._place}: {error}") from None
