"""Seeded closed loops on a virtual clock, each run on raw measurements and on the prediction.

The robots share no code with the product. Every other one is unlike the predictor's model.
"""

import heapq
import math
import struct
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tests.driving import odometry, twist
from tests.ros.predict import rig

TICK, SECONDS, JUDGED = 0.005, 45.0, 6.0
FORMS = ("twist", "timestamp", "joint velocity", "ackermann", "timestamp", "joint position", "fsp")
# Each fault, with the words of which a warning that names it has one.
FAULTS = {
    "none": (),
    "clock behind": ("clock",),
    "clock ahead": ("clock",),
    "clock jumps": ("clock",),
    "jitter, loss, reordering": (),
    "pause, watchdog stated": (),
    "pause, watchdog not stated": ("watchdog",),
    "pause, no watchdog": (),
    "dead time wrong by half": ("dead time",),
    "gain wrong by half": ("gain",),
    "saturation": ("saturates", "limit"),
}
# What the model lacks. A warning names these by saying that the model does not fit.
ODDITIES = ("resonance", "second lag", "rate limit", "dead band", "backlash", "slope", "swell")
UNFIT = ("does not fit", "dead time", "gain", "saturates")
# A car reaches this speed in one step, so its forward motion is never quite the model's.
CAR_SPEED, WHEELBASE = 1.0, 0.5


@dataclass(frozen=True)
class Trial:
    """One axis, under a P or PI controller. Times are in seconds."""

    form: str = "twist"
    faults: tuple[str, ...] = ()
    oddity: str | None = None
    seed: int = 0
    period: float = 0.05
    dead_time: float = 0.45
    lag: float = 0.1
    kp: float = 4.0
    ki: float = 0.0
    noise: float = 0.0
    age: float = 0.01
    jitter: float = 0.0
    loss: float = 0.0
    clock: float = 0.0
    jump: float = 0.0
    jump_at: float = 15.0
    pause: tuple[float, float] = (0.0, 0.0)
    watchdog: float = math.inf
    told_timeout: bool = False
    told_dead_time: float = 1.0  # as a share of the true one
    gain: float = 1.0
    limit: float = math.inf
    targets: tuple[tuple[float, float], ...] = ((1.0, 1.0),)
    seconds: float = SECONDS


class Outcome(NamedTuple):
    """Rows of `track` are the time, the target, the true value and what the controller got."""

    track: np.ndarray
    said: list[str]
    relay: object

    def _end(self):
        return self.track[self.track[:, 0] > self.track[-1, 0] - JUDGED]

    @property
    def error(self):
        return float(np.sqrt(np.mean((self._end()[:, 1] - self._end()[:, 2]) ** 2)))

    @property
    def swing(self):
        """How far it goes back and forth at the end. Creeping a little one way is no swing."""
        values = self._end()[:, 2]
        falls, rises = (
            np.maximum.accumulate(values) - values,
            values - np.minimum.accumulate(values),
        )
        return float(max(min(falls.max(), rises.max()), np.ptp(values) - 0.2))


def random_trial(seed):
    rng = np.random.default_rng([seed, 19])

    def between(low, high):
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    faults = [list(FAULTS)[seed // 2 % len(FAULTS)]]
    if faults != ["none"] and rng.random() < 0.3:
        others = [each for each in list(FAULTS)[1:] if each[:5] != faults[0][:5]]
        faults.append(others[rng.integers(len(others))])
    period = float(rng.choice([0.02, 0.04, 0.05, 0.1]))
    dead_time, lag = round(between(0.06, 0.6), 2), round(between(0.03, 0.25), 3)
    age = between(0.005, 0.12)
    # On raw measurements, a loop oscillates once this product is past about 1.6.
    kp = min(between(0.4, 2.4) / (dead_time + lag + age + period / 2), 0.6 / period)
    ki = kp**2 / 15 * (rng.random() < 0.25)
    form = FORMS[rng.integers(len(FORMS))]
    if form == "joint position":
        kp, ki = 0.2, kp
    times = (1.0, rng.uniform(7, 11), rng.uniform(16, 20))
    sizes = rng.uniform(0.4, 1.2, 3) * (1, -1, 1) * rng.choice([-1, 1])
    trial = Trial(
        *(form, tuple(faults), ODDITIES[rng.integers(len(ODDITIES))] if seed % 2 else None, seed),
        *(period, dead_time, lag, kp, ki, float(rng.choice([0, 3e-4, 2e-3])), age),
        targets=tuple(zip(times, np.cumsum(sizes).tolist(), strict=True)),
    )
    # The commands cease while the robot is on its way.
    start = times[1] + rng.uniform(0.1, 0.5)
    pause = {"pause": (start, start + rng.uniform(1, 4))}
    watchdog = {**pause, "watchdog": rng.uniform(0.25, 0.6)}
    changes = {
        "none": {},
        "clock behind": {"clock": -between(0.1, 3)},
        "clock ahead": {"clock": between(0.1, 3)},
        "clock jumps": {
            "jump": between(0.1, 3) * rng.choice([-1, 1]),
            "jump_at": rng.uniform(5, 20),
        },
        "jitter, loss, reordering": {
            "age": max(age, 0.06),
            "jitter": rng.uniform(0.2, 0.7),
            "loss": rng.uniform(0, 0.2),
        },
        "pause, watchdog stated": {**watchdog, "told_timeout": True},
        "pause, watchdog not stated": watchdog,
        "pause, no watchdog": pause,
        "dead time wrong by half": {"told_dead_time": rng.choice([0.5, 2 / 3, 1.5, 2])},
        "gain wrong by half": {"gain": rng.choice([0.5, 2 / 3, 1.5, 2])},
        "saturation": {"limit": rng.uniform(0.15, 0.6) * kp if form != "joint position" else 1.0},
    }
    for fault in faults:
        trial = replace(trial, **changes[fault])
    return trial


class Robot:
    def __init__(self, trial):
        self.trial, self.goal = trial, 0.0
        self.value = self.rate = self._drive = self._inner = self._motor = 0.0

    def step(self, time):
        trial, oddity, by_position = self.trial, self.trial.oddity, "position" in self.trial.form
        goal = max(-trial.limit, min(self.goal, trial.limit))
        if oddity == "dead band" and abs(goal) < 0.05:
            goal = 0.0
        error, before = trial.gain * goal - self._drive, self._drive
        if oddity == "resonance":
            # A damping of 0.35, at the frequency that gives the stated lag as its mean delay.
            frequency = min(0.7 / trial.lag, 20)
            self._inner += (frequency**2 * error - 0.7 * frequency * self._inner) * TICK
            self._drive += self._inner * TICK
        elif oddity == "second lag":
            self._inner += (trial.gain * goal - self._inner) * -math.expm1(-TICK / trial.lag)
            self._drive += (self._inner - self._drive) * -math.expm1(-TICK / trial.lag)
        else:
            most = 3.0 * TICK if oddity == "rate limit" else math.inf
            self._drive += max(-most, min(error * -math.expm1(-TICK / trial.lag), most))
        push = {"slope": 0.08, "swell": 0.08 * math.sin(0.9 * time)}.get(oddity, 0.0)
        moved = self._motor + ((before + self._drive) / 2 + push) * TICK
        self._motor = self._drive + push if by_position else moved
        play = 0.02 * (oddity == "backlash")
        value = max(self._motor - play, min(self.value, self._motor + play))
        self.value, self.rate = value, (value - self.value) / TICK


def relay_for(trial):
    timeout = {"command_timeout": f"{trial.watchdog}s"} if trial.told_timeout else {}
    dead_time = trial.dead_time * trial.told_dead_time
    if trial.form in ("timestamp", "fsp"):
        text = rig.heading(trial.period, dead_time, trial.lag, trial.kp, trial.age, trial.noise)
        return rig.with_experiment(text, compensator=trial.form, **timeout)
    options = {"dead_time": f"{dead_time}s", "lag": f"{trial.lag}s", **timeout}
    if trial.form == "twist":
        return rig.without_file(rig.ODOMETRY, rig.TWIST, **options)
    if trial.form == "ackermann":
        return rig.without_file(rig.ODOMETRY, rig.ACKERMANN, wheelbase=WHEELBASE, **options)
    return rig.without_file(rig.JOINT_STATE, rig.JOINT_STATE, **options)


def command_message(form, value):
    if form == "ackermann":
        steering = math.atan(value * WHEELBASE / CAR_SPEED)
        return b"\0\1\0\0" + struct.pack("<5f", steering, 0, CAR_SPEED, 0, 0)
    if form.startswith("joint"):
        return rig.joint_state(0, ["hip"], **{form.split()[1]: [value]})
    return twist(0, value)


def run(trial, predicted=True):
    relay, said = relay_for(trial) if predicted else (None, [])
    rng, robot = np.random.default_rng([trial.seed, 20]), Robot(trial)
    is_joint, every = trial.form.startswith("joint"), round(trial.period / TICK)
    samples, commands, track = [], [], []
    obeyed, integral, place, before = math.inf, 0.0, 0j, 0.0
    for tick in range(round(trial.seconds / TICK)):
        time = tick * TICK
        if tick % every == 0:
            value = robot.value + trial.noise * rng.standard_normal()
            clock = time + trial.clock + trial.jump * (time > trial.jump_at)
            stamp = round(rig.START * 1e9) + round(clock * 1e9)
            speed = CAR_SPEED * (trial.form == "ackermann" and time > trial.dead_time + trial.lag)
            data = (
                rig.joint_state(stamp, ["hip"], [value], [robot.rate])
                if is_joint
                else odometry(stamp, place.real, place.imag, value, speed, robot.rate)
            )
            age = trial.age * math.exp(trial.jitter * rng.standard_normal())
            if rng.random() >= trial.loss:
                heapq.heappush(samples, (time + age, data))
        while samples and samples[0][0] <= time:
            data = heapq.heappop(samples)[1]
            if relay:
                data = relay.measurement(data, rig.START + time)
                relay.review()
            if data is None:
                continue
            target = [0.0, *(value for at, value in trial.targets if at <= time)][-1]
            if is_joint:
                seen = rig.joint_position(data)
            else:
                seen = target + math.remainder(rig.state_of(data)[2] - target, math.tau)
            track.append((time, target, robot.value, seen))
            elapsed, before = time - before, time
            if trial.pause[0] <= time < trial.pause[1]:
                continue
            integral += trial.ki * (target - seen) * elapsed
            command = max(-20.0, min(trial.kp * (target - seen) + integral, 20.0))
            commands.append((time + trial.dead_time - TICK / 2, command))
            if relay:
                relay.command(command_message(trial.form, command), rig.START + time)
        while commands and commands[0][0] <= time:
            obeyed, robot.goal = time, commands.pop(0)[1]
        if time > obeyed + trial.watchdog and "position" not in trial.form:
            robot.goal = 0.0
        robot.step(time)
        if trial.form == "ackermann" and time > trial.dead_time + trial.lag:
            place += CAR_SPEED * TICK * complex(math.cos(robot.value), math.sin(robot.value))
    track = np.array(track)
    if not is_joint:
        # A heading that ends a whole turn off is on target.
        track[:, 2] -= math.tau * round((track[-1, 2] - track[-1, 1]) / math.tau)
    return Outcome(track, said, relay)


class Verdict(NamedTuple):
    calm_raw: bool
    calm: bool
    left_weaving: bool
    worse: bool
    named: bool
    warned: bool


def judge(trial, raw, predicted):
    """Worse is an error above 1.2 times the raw one's plus 0.01. Calm is a swing below 0.02."""
    warnings = [line for line in predicted.said if "no command has come" not in line]
    words = [word for fault in trial.faults for word in FAULTS[fault]]
    words += UNFIT if trial.oddity else ()
    return Verdict(
        calm_raw=raw.swing < 0.02,
        calm=predicted.swing < 0.02,
        left_weaving=raw.swing < 0.02 and predicted.swing > 0.03,
        worse=predicted.error > 1.2 * raw.error + 0.01,
        named=any(word in line for word in words for line in warnings),
        warned=bool(warnings),
    )
