"""One instance of an FMU, with the same calls for FMI 2 and 3."""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.stored import stored
from ncs_testbed.files.user_code import CodeLeftOut, Reference, find_code
from ncs_testbed.model.plants.fmu.archive import model_description, unpacked

EXCHANGE, CO_SIMULATION = "ModelExchange", "CoSimulation"
# For the FMU's own solver, in a co-simulation.
_TOLERANCE = 1e-9
_MOST_INSTANCES = 16
_MOST_EVENT_ITERATIONS = 100
_instances: dict["Fmu", "Instance"] = {}


class FmuFailure(InputError):
    """The FMU reported an error, or came to something that cannot be simulated."""


@stored("FmuPorts")
@dataclass(frozen=True)
class Ports:
    """Some elements of real variables. The variables' `references` have `starts` as their values,
    one array after another, and `picks` are places in those."""

    references: tuple[int, ...]
    starts: tuple[float, ...]
    picks: tuple[int, ...]


@stored("FmuSetting")
@dataclass(frozen=True)
class Setting:
    """`kind` is the variable's type. A `structural` one sets the sizes of arrays."""

    reference: int
    kind: str
    values: tuple[float, ...]
    structural: bool = False


@stored("Fmu")
@dataclass(frozen=True)
class Fmu:
    """The file's reference, the interface that is used, and the values of its parameters."""

    code: str
    interface: str
    settings: tuple[Setting, ...]

    @cached_property
    def label(self) -> str:
        return Reference.of(self.code).label

    @contextmanager
    def running(self) -> Iterator["Instance"]:
        """This process's instance. After an error the standard allows it no more calls, so the
        next use gets a new one. Raises FmuFailure."""
        if not find_code(self.code):
            raise CodeLeftOut.of(self.code)
        instance = _instances.pop(self, None) or Instance(self)
        with instance.reporting():
            yield instance
        _instances[self] = instance
        if len(_instances) > _MOST_INSTANCES:
            _instances.pop(next(iter(_instances))).close()


class Instance:
    """`native` is FMPy's object. `notes` are for what the user of the instance must remember."""

    def __init__(self, fmu: Fmu) -> None:
        self._fmu, self._logged, self._used = fmu, "", False
        self.notes: dict[str, Any] = {}
        description = model_description(fmu.code)
        self._is_3 = description.fmiVersion.startswith("3")
        self.indicators: int = description.numberOfEventIndicators
        offer = description.modelExchange if fmu.interface == EXCHANGE else description.coSimulation
        from fmpy.simulation import instantiate_fmu

        here = Path.cwd()
        try:
            folder = unpacked(fmu.code, afresh=offer.canBeInstantiatedOnlyOncePerProcess)
            self.native = instantiate_fmu(str(folder), description, fmu.interface, logger=self._log)
        except Exception as error:  # FMPy raises plain ones.
            cause = self._logged or str(error)[:300]
            raise InputError(f"plant.file: {fmu.label} cannot be loaded: {cause}") from None
        finally:
            os.chdir(here)  # FMPy loads a library from within its folder.

    def _log(self, *arguments: Any) -> None:
        self._logged = " ".join((arguments[-1] or b"").decode(errors="replace").split())[:300]

    @contextmanager
    def reporting(self) -> Iterator[None]:
        """Turn the FMU's errors into a FmuFailure with its own message, and close it."""
        from fmpy.fmi1 import FMICallException

        self._logged = ""
        try:
            yield
        except (FMICallException, FmuFailure) as error:
            said = f' It says: "{self._logged}"' if self._logged else ""
            if getattr(error, "status", 0) < 4:  # After a fatal one, it may not even be freed.
                self.close()
            raise FmuFailure(f"plant.file: {self._fmu.label}: {error}{said}") from None

    def close(self) -> None:
        with suppress(Exception):
            free = self.native.fmi3FreeInstance if self._is_3 else self.native.fmi2FreeInstance
            free(self.native.component)

    def initialise(self, time: float, *starts: tuple[Ports, Array]) -> None:
        """Begin anew at `time`, with the parameters and with these start values."""
        native = self.native
        if self._used:
            native.reset()
        self._used = True
        if sizes := [each for each in self._fmu.settings if each.structural]:
            native.enterConfigurationMode()
            self._apply(sizes)
            native.exitConfigurationMode()
        self._apply([each for each in self._fmu.settings if not each.structural])
        for ports, values in starts:
            self.write(ports, values)
        if self._is_3:
            native.enterInitializationMode(tolerance=_TOLERANCE, startTime=time)
        else:
            native.setupExperiment(tolerance=_TOLERANCE, startTime=time)
            native.enterInitializationMode()
        native.exitInitializationMode()

    def _apply(self, settings: list[Setting]) -> None:
        for each in settings:
            kind = (
                ("Int64" if self._is_3 else "Integer") if each.kind == "Enumeration" else each.kind
            )
            convert = float if kind.startswith(("Real", "Float")) else int
            getattr(self.native, f"set{kind}")([each.reference], list(map(convert, each.values)))

    def write(self, ports: Ports, values: Array) -> None:
        every = list(ports.starts)
        for place, value in zip(ports.picks, values.tolist(), strict=True):
            every[place] = value
        (self.native.setFloat64 if self._is_3 else self.native.setReal)(ports.references, every)

    def read(self, ports: Ports) -> list[float]:
        if self._is_3:
            every = self.native.getFloat64(ports.references, len(ports.starts))
        else:
            every = self.native.getReal(ports.references)
        return [every[place] for place in ports.picks]

    def enter_continuous_time(self) -> float:
        """End a model's first event. Returns the time of its next one, or inf."""
        update = self.native.updateDiscreteStates if self._is_3 else self.native.newDiscreteStates
        for _ in range(_MOST_EVENT_ITERATIONS):
            again, ended, _, _, has_next, next_time = update()
            if not (again or ended):
                self.native.enterContinuousTimeMode()
                return float(next_time) if has_next else np.inf
        raise FmuFailure("it does not get past its initialisation.")

    def place(self, time: float, state: Array) -> None:
        self.native.setTime(time)
        self.native.setContinuousStates((ctypes.c_double * len(state))(*state), len(state))

    def vector(self, name: str, size: int) -> list[float]:
        """The model's 'ContinuousStates', 'Derivatives' or 'EventIndicators'."""
        name = "ContinuousStateDerivatives" if self._is_3 and name == "Derivatives" else name
        values = (ctypes.c_double * size)()
        getattr(self.native, f"get{name}")(values, size)
        return list(values)

    def step(self, time: float, seconds: float) -> None:
        ending = self.native.doStep(time, seconds, False)
        if ending and ending[1]:
            raise FmuFailure(f"it ended the simulation at {ending[3]:.6g} s.")

    def save(self) -> Any:
        return self.native.getFMUState() if self._is_3 else self.native.getFMUstate()

    def restore(self, saved: Any) -> None:
        (self.native.setFMUState if self._is_3 else self.native.setFMUstate)(saved)

    def release(self, saved: Any) -> None:
        (self.native.freeFMUState if self._is_3 else self.native.freeFMUstate)(saved)
