"""Which form the settings ask for, once the topics' types are known."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Protocol, TypeAlias

from ncs_testbed.errors import InputError
from ncs_testbed.recording.signals.access import Accessor
from ncs_testbed.recording.signals.layout import MessageType
from ncs_testbed.recording.signals.paths import parse_path
from ncs_testbed.ros.predict import joints, planar
from ncs_testbed.ros.predict.predictor import NOT_FINITE, Command, Form, Stated, Unusable
from ncs_testbed.ros.predict.settings import PredictSpec

if TYPE_CHECKING:
    from ncs_testbed.ros.predict.design import PredictorDesign

CommandReader: TypeAlias = Callable[[bytes], Command]
Warn: TypeAlias = Callable[[str], None]

# The commands that each type of measurement goes with.
_COMMANDS = {
    planar.ODOMETRY: (*planar.TWISTS, *planar.ACKERMANNS),
    joints.JOINT_STATE: (joints.JOINT_STATE, joints.NUMBER_LIST),
}
_FOR_OTHERS = "for other types give an experiment with `recording.signals`, as `ncs identify` does"


class Choice(Protocol):
    measurement: str
    command: str
    designs: int

    @property
    def description(self) -> str: ...

    def restate(self, spec: PredictSpec, forms: Sequence[Form]) -> None:
        """Take changed parameters, also into the forms that have been made."""
        ...

    def suits(self, kind: MessageType, as_command: bool) -> bool: ...

    def take_types(
        self, measured: MessageType, commanded: MessageType | None, warn: Warn
    ) -> CommandReader | None:
        """Raises InputError if they do not suit."""
        ...

    def stream_of(self, data: bytes) -> Hashable:
        """Measurements with different results are about different things, and get a form each."""
        ...

    def form(self, data: bytes) -> Form: ...


class FirstOrderChoice:
    """A dead time, a lag and a gain, in place of a file."""

    designs = 0

    def __init__(self, spec: PredictSpec) -> None:
        self.measurement, self.command = spec.measurement or "", spec.command or ""
        self._joint_commands: joints.JointCommands | None = None
        self.restate(spec, ())

    @property
    def description(self) -> str:
        stated = self._stated
        return f"dead time {stated.dead_time:g} s, lag {stated.lag:g} s, gain {stated.gain:g}"

    def restate(self, spec: PredictSpec, forms: Sequence[Form]) -> None:
        model = spec.dead_time or 0.0, spec.lag or 0.0, spec.gain or 1.0
        self._stated = Stated(*model, spec.command_timeout, spec.max_age or Stated.max_age)
        self._spec = spec
        for form in forms:
            form.stated = self._stated

    def suits(self, kind: MessageType, as_command: bool) -> bool:
        if not as_command:
            return kind.name in _COMMANDS
        lacks_wheelbase = kind.name in planar.ACKERMANNS and not self._spec.wheelbase
        return any(kind.name in each for each in _COMMANDS.values()) and not lacks_wheelbase

    def take_types(
        self, measured: MessageType, commanded: MessageType | None, warn: Warn
    ) -> CommandReader | None:
        spec = self._spec
        if measured.name not in _COMMANDS:
            wanted = " or ".join(_COMMANDS)
            raise InputError(
                f"{self.measurement} carries {measured.name}, and --dead-time is for {wanted}; "
                f"{_FOR_OTHERS}"
            )
        if measured.name == joints.JOINT_STATE and not self._joint_commands:
            self._joint_commands = joints.JointCommands(spec.interface, spec.joints or (), warn)
        if commanded is None:
            return None
        name = commanded.name
        if name not in _COMMANDS[measured.name]:
            raise InputError(
                f"{self.command} carries {name}, and with {measured.name} --dead-time is for "
                f"{' or '.join(_COMMANDS[measured.name])}; {_FOR_OTHERS}"
            )
        if self._joint_commands:
            if name == joints.JOINT_STATE:
                return self._joint_commands.of_joint_state
            if not (spec.joints and spec.interface):
                raise InputError(f"{self.command} carries {name}: give --joints and --interface")
            return self._joint_commands.of_number_list
        stamped = name.endswith("Stamped")
        if name in planar.TWISTS:
            return partial(planar.twist_command, stamped=stamped)
        if not spec.wheelbase:
            raise InputError(f"{self.command} carries {name}: give --wheelbase, in metres")
        return partial(planar.ackermann_command, stamped=stamped, wheelbase=spec.wheelbase)

    def stream_of(self, data: bytes) -> Hashable:
        return frozenset(joints.joint_state(data).names) if self._joint_commands else None

    def form(self, data: bytes) -> Form:
        if not self._joint_commands:
            return planar.PlanarForm(self._stated)
        names = sorted(set(joints.joint_state(data).names))
        return joints.JointForm(self._stated, names, self._joint_commands)


class ExperimentChoice:
    """The signals' topics stand in for those that are not given. `designer` runs later designs."""

    def __init__(
        self, spec: PredictSpec, settings: Sequence[str], designer: Executor | None = None
    ) -> None:
        # SciPy is slow to import, and the other forms do without it.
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
        self._design_for = partial(design_for, experiment, list(self._outputs))
        self._designer = designer or ThreadPoolExecutor(1)
        self._design, self.designs = self._design_for(), 1
        self.description = f"{', '.join(self._outputs)} by {self._design.compensator.kind}"
        self.restate(spec, ())

    def restate(self, spec: PredictSpec, forms: Sequence[Form]) -> None:
        stated = self._design.stated
        self._stated = replace(
            stated,
            command_timeout=spec.command_timeout or stated.command_timeout,
            max_age=spec.max_age or stated.max_age,
        )
        for form in forms:
            form.stated = self._stated

    def suits(self, kind: MessageType, as_command: bool) -> bool:
        try:
            self._accessors(kind, "", self._inputs if as_command else self._outputs)
        except InputError:
            return False
        return True

    def take_types(
        self, measured: MessageType, commanded: MessageType | None, warn: Warn
    ) -> CommandReader | None:
        self._readers, self._warn = self._accessors(measured, self.measurement, self._outputs), warn
        if commanded is None:
            return None
        model, origin = self._design.model, self._design.input_origin
        inputs = self._accessors(commanded, self.command, self._inputs)

        def read(data: bytes) -> Command:
            values = [each.read(data)[0] for each in inputs]
            if not all(map(math.isfinite, values)):
                raise Unusable(NOT_FINITE)
            limited = (values - origin).clip(model.input_min, model.input_max)
            return dict(zip(model.inputs, limited.tolist(), strict=True))

        return read

    def stream_of(self, data: bytes) -> Hashable:
        return None

    def form(self, data: bytes) -> Form:
        from ncs_testbed.ros.predict.compensated import ExperimentForm

        return ExperimentForm(self._design, self._stated, self._redesign, self._readers, self._warn)

    def _redesign(self, period: float) -> "Future[PredictorDesign]":
        self.designs += 1
        return self._designer.submit(self._design_for, period)

    def _on_topic(
        self, signals: Mapping[str, str], given: str | None, flag: str
    ) -> tuple[str, dict[str, str]]:
        """The topic, and the paths on it. One topic may have another name than in the file."""
        from ncs_testbed.experiment.signals import split_signal

        parts = {name: split_signal(signal) for name, signal in signals.items()}
        topics = list(dict.fromkeys(topic for topic, _ in parts.values()))
        meant = [each for each in topics if len(topics) == 1 or f"/{given}".endswith(each)]
        if not meant:
            raise InputError(f"{self._place}: has {' and '.join(topics)}; choose one with {flag}")
        paths = {name: path for name, (topic, path) in parts.items() if topic == meant[0]}
        return given or meant[0], paths

    def _accessors(self, kind: MessageType, topic: str, paths: Mapping[str, str]) -> list[Accessor]:
        try:
            return [Accessor(kind, parse_path(kind, topic, path)) for path in paths.values()]
        except InputError as error:
            raise InputError(f"{self._place}: {error}") from None
