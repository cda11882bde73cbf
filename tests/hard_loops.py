"""Seeded loops aimed at the weak spots of a verdict, each as an experiment and as a JumpLoop.

The JumpLoop has time in periods and the states as they were drawn. The experiment has seconds,
and states that are mixed and scaled.
"""

from dataclasses import dataclass, replace
from fractions import Fraction

import control
import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from ncs_testbed import api
from ncs_testbed.control.controller import Observation
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.fitting.measured_timing import setup_on_recording
from ncs_testbed.recording.recording import Recording
from ncs_testbed.timing.whole_runs import draw_events
from tests.jump_linear import Chain, JumpLoop, Sensor, held_step, true_rate

COMPENSATORS = ("none", "none", "none", "fsp", "3sfsp", "timestamp")


@dataclass
class Case:
    file: dict
    loop: JumpLoop
    period: float

    @property
    def setup(self):
        return build_setup(api.load(self.file))


def hard_loop(seed, jitter=None):
    """State feedback under rare bursts. `jitter` is a width in periods; by default it is narrow
    or absent. Every other loop has its bursts tuned to bring ρ near 1."""
    rng = np.random.default_rng([9, seed])
    period = float(f"{10 ** rng.uniform(-3, 0):.2g}")
    A, B = _slow_and_fast(rng)
    order = len(A)
    K = lqr_gain(A, B, 10 ** rng.uniform(-2, 0.5))
    mixing = np.linalg.qr(rng.normal(size=(order, order)))[0] + 0.3 * np.eye(order)
    mixing = (
        np.diag(10 ** rng.uniform(-3, 3, order) if rng.random() < 0.5 else np.ones(order)) @ mixing
    )
    back = np.linalg.inv(mixing)
    compensator = COMPENSATORS[seed % len(COMPENSATORS)]
    width = jitter or rng.choice([0, 1, 1]) * 10 ** rng.uniform(-4, -2)
    delays = np.sort(rng.uniform(0.03, 0.9, 2)) + np.array([0, rng.integers(2)])
    entering, lossy = 10 ** rng.uniform(-8, -1), rng.random() < 0.5

    memory = {}

    def case(leaving):
        rows = ((1 - entering, entering), (leaving, 1 - leaving))
        commands = [Chain((0, np.inf) if lossy else tuple(delays), rows)]
        timing = {"actuation_message_delay": stage_keys(commands[0], period)}
        if lossy:
            commands.append(Chain.independent(delays[:1]))
            timing = {"actuation_message_loss": stage_keys(commands[0], period)}
            timing["actuation_message_delay"] = time_text(delays[0], period)
        if width:
            commands.append(_gauss_rule(width, 20 if jitter else 2))
            timing["actuation_delay"] = {
                "type": "uniform",
                "min": 0,
                "max": time_text(width, period),
            }
        file = {
            "period": f"{period} s",
            "plant": plant_keys(mixing @ A @ back, mixing @ B, period),
            "sensors": {"all": [f"x{index + 1}" for index in range(order)]},
            "controller": {"type": "gain", "K": (K @ back).tolist()},
            "compensator": {"type": compensator},
            "timing": timing,
        }
        sensors = [Sensor() for _ in range(order)]
        loop = JumpLoop(A, B, np.eye(order), lambda own, x, _: (-K @ x, own), 0, sensors, commands)
        made = Case(file, loop, period)
        return (
            made if compensator == "none" else _with_the_packages_controller(made, mixing, memory)
        )

    leaving = 10 ** rng.uniform(-2, -0.05)
    return (
        _near_the_edge(case, rng, period) or case(leaving) if rng.random() < 0.5 else case(leaving)
    )


def general_loop(seed):
    """Outputs, a PID or an observer, dead time, a timer, two rates, bursts and loss."""
    rng = np.random.default_rng([11, seed])
    period = float(f"{10 ** rng.uniform(-3, 0):.2g}")
    outputs, timer = int(rng.integers(1, 3)), rng.random() < 0.6
    A = rng.normal(size=(2, 2)) * rng.uniform(0.05, 0.25)
    B, C = rng.normal(size=(2, 1)), rng.normal(size=(outputs, 2))
    if outputs == 1 and rng.random() < 0.6:
        lags, gain = rng.uniform(2, 12, 2), rng.uniform(0.5, 6)
        A, B, C = (
            np.array([[-1, 0], [1, -1]]) / lags[:, None],
            np.array([[1 / lags[0]], [0]]),
            np.eye(2)[1:],
        )
        ki, kd, smoothing = gain / lags.sum(), gain * rng.uniform(0, 2), rng.uniform(0.3, 1)
        s = control.tf("s")
        system = control.ss(control.c2d(gain + ki / s + kd * s / (smoothing * s + 1), 1, "tustin"))
        F, G, H, J = system.A, system.B, system.C, system.D
        controller = {"type": "pid", "kp": gain, "ki": ki / period, "kd": kd * period}
        controller["derivative_filter"] = time_text(smoothing, period)
    else:
        Phi, Gamma = np.hsplit(held_step(A, B, 1), [2])
        K, P = (
            lqr_gain(A, B, 10 ** rng.uniform(0, 2)),
            solve_discrete_are(Phi.T, C.T, np.eye(2), 10 * np.eye(outputs)),
        )
        L = Phi @ P @ C.T @ np.linalg.inv(C @ P @ C.T + 10 * np.eye(outputs))
        F, G, H, J = Phi - Gamma @ K - L @ C, L, K, np.zeros((1, outputs))
        matrices = {key: value.tolist() for key, value in zip("ABCD", (F, G, H, J), strict=True)}
        controller = {"type": "state_space", "discrete": True, **matrices}

    def step(state, values, arrived):
        inner, last = np.split(state, [len(F)])
        last = np.where(arrived[:, None], values, last)
        return H @ inner - J @ last, np.vstack([F @ inner - G @ last, last])

    spacings = [Fraction(1), Fraction(rng.choice(["1/2", "1", "2", "5/2", "3"]))][:outputs]
    bursts = (
        (1 - (enter := 10 ** rng.uniform(-6, -0.7)), enter),
        (leave := rng.uniform(0.1, 0.9), 1 - leave),
    )
    chance, where = rng.uniform(0.02, 0.3), rng.integers(3)
    scattered, none = Chain.independent((0, np.inf), (1 - chance, chance)), Chain.independent((0,))
    delays = [Chain.independent(rng.uniform(0, 1.4 if timer else 0.5, 1)) for _ in spacings]
    losses = [none] * (outputs - 1) + [Chain((0, np.inf), bursts) if where == 0 else scattered]
    late = Chain(tuple(np.sort(rng.uniform(0, 1.5, 2))), bursts) if where == 1 else none
    lost = Chain((0, np.inf), bursts) if where == 2 else none
    dead_time, tick = rng.choice([0, rng.uniform(0, 1.5)]), rng.uniform(0, 1) if timer else None
    names = [f"y{index + 1}" for index in range(outputs)]
    timing = {
        "sensing_message_delay": [stage_keys(chain, period) for chain in delays],
        "sensing_message_loss": [stage_keys(chain, period) for chain in losses],
        "actuation_message_delay": stage_keys(late, period),
        "actuation_message_loss": stage_keys(lost, period),
        **(
            {"controller_offset": time_text(tick, period)}
            if timer
            else {"deadline": time_text(0.6, period)}
        ),
    }
    file = {
        "period": f"{period} s",
        "plant": plant_keys(A, B, period)
        | {"C": C.tolist(), "outputs": names, "dead_time": time_text(dead_time, period)},
        "sensors": {
            name: {"measures": [name], "period": time_text(spacing, period)}
            for name, spacing in zip(names, spacings, strict=True)
        },
        "controller": controller | {"trigger": "timer" if timer else "arrival"},
        "timing": timing,
    }
    if not timer and spacings[-1] == 1 and outputs == 2:
        file["sensors"]["y2"]["period"], spacings[1] = time_text(2, period), Fraction(2)
    sensors = [
        Sensor(list(own), spacing) for *own, spacing in zip(delays, losses, spacings, strict=True)
    ]
    loop = JumpLoop(A, B, C, step, len(F) + outputs, sensors, [late, lost], dead_time, tick, 0.6)
    return Case(file, loop, period)


def recording_of(setup, cycles, seed=0):
    events = draw_events(setup.timing, cycles, seed)
    return Recording("synthetic", events, setup.period, setup.sensor_names, setup.plant.inputs)


def recorded(case, cycles, seed):
    """The loop as designed, on a synthetic recording, and whether that holds a burst."""
    setup = case.setup
    timing = setup_on_recording(api.load(case.file), recording_of(setup, cycles, seed))[0].timing
    lossy = "actuation_message_loss" in case.file["timing"]
    values = timing.stages["actuation_message_loss" if lossy else "actuation_message_delay"][0]
    return replace(setup, timing=timing), values.high - values.low > 1e-6 * case.period


def tally(truths, results, periods):
    """`clear` loops grow or decay by over 0.05 a second; `far` ones are 0.03 from 1 or more."""
    rows = list(zip(truths, results, periods, strict=True))
    clear = [found for truth, found, period in rows if abs(np.log(truth)) / period > 0.05]
    far = [found for truth, found, _ in rows if abs(truth - 1) >= 0.03]
    return {
        "loops": len(rows),
        "unstable": sum(truth > 1 for truth in truths),
        "wrong_stable": sum(truth > 1 and found.verdict == "stable" for truth, found, _ in rows),
        "wrong_unstable": sum(
            truth < 1 and found.verdict == "unstable" for truth, found, _ in rows
        ),
        "missed": sum(
            not found.interval[0] <= truth <= found.interval[1] for truth, found, _ in rows
        ),
        "clear": len(clear),
        "clear_but_inconclusive": sum(found.verdict == "inconclusive" for found in clear),
        "far": len(far),
        "far_but_inconclusive": sum(found.verdict == "inconclusive" for found in far),
        "largest_error": max((abs(found.rho - truth) for truth, found, _ in rows), default=0),
    }


def _slow_and_fast(rng):
    """One or two fast modes, and mostly a slow one that is barely stable."""
    fast = rng.normal(size=(size := rng.integers(1, 3), size)) * 10 ** rng.uniform(-2, -0.3)
    slow = [[[-(10 ** rng.uniform(-4, -2))]]] * (rng.random() < 0.6)
    reach = np.append(rng.normal(size=size), [10 ** rng.uniform(-4, -1)] * len(slow))
    return block_diag(fast, *slow), reach[:, None]


def lqr_gain(A, B, effort):
    Phi, Gamma = np.hsplit(held_step(A, B, 1), [len(A)])
    P = solve_discrete_are(Phi, Gamma, np.eye(len(A)), [[effort]])
    return np.linalg.solve(effort + Gamma.T @ P @ Gamma, Gamma.T @ P @ Phi)


def _near_the_edge(case, rng, period):
    """Bisect the bursts' length for a growth of ±(0.02 to 1) a second, at most 5% a cycle."""
    wanted = np.exp(rng.choice([-1, 1]) * min(10 ** rng.uniform(-1.7, 0) * period, 0.05))
    long, short = 1e-3, 0.95
    if not true_rate(case(short).loop) < wanted < true_rate(case(long).loop):
        return None
    for _ in range(16):
        made = case(middle := (long + short) / 2)
        rate = true_rate(made.loop)
        if abs(rate - wanted) < abs(wanted - 1) / 2:
            break
        long, short = (middle, short) if rate > wanted else (long, middle)
    return made


def _with_the_packages_controller(case, mixing, memory):
    """A compensator is taken as the package designs it, as a linear map whose gains have settled.
    Its own state is rescaled, so that the exact computation is not hurt by the file's units.
    `memory` keeps the settled gains for the next call."""
    controller, order = case.setup.controller, len(mixing)
    compensator, size = controller.compensator, controller.initial.size
    runs, window = size + order, compensator.window
    values, arrived = np.zeros((window, order, runs)), np.zeros((window, order, runs), dtype=bool)
    values[0, :, size:], arrived[0] = mixing, True
    sent = np.arange(-compensator.history, 0)[:, None] * np.full(runs, case.period)
    times = (0 * values, sent, np.zeros(runs), np.full(runs, case.period))
    seen = Observation(values, arrived, *times, np.zeros((order, 1)))
    start = compensator.start(runs)
    if any(np.shape(memory.get(key)) != part.shape for key, part in start.items()):
        memory |= start
    for _ in range(6000 if memory else 1):
        command, after, settled = controller.step(np.eye(size, runs), memory, seen, False)
        if all(np.allclose(settled[key], memory[key], 1e-10, 0) for key in memory):
            break
        memory |= settled
    both = np.vstack([command, after])
    units = np.abs(after[:, size:]).max(axis=1)
    units = np.where(units > 0, units, 1)
    both = both * np.append(units, np.ones(order)) / np.append(1, units)[:, None]

    def step(state, measured, _):
        return np.split(both @ np.vstack([state, measured]), [1])

    return replace(case, loop=replace(case.loop, controller=step, controller_states=size))


def _gauss_rule(width, points):
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return Chain.independent(tuple(width * (nodes + 1) / 2), list(weights / 2))


def plant_keys(A, B, period):
    return {"type": "state_space", "A": (A / period).tolist(), "B": (B / period).tolist()}


def time_text(periods, period):
    return f"{float(periods) * period!r} s"


def stage_keys(chain, period):
    if np.inf in chain.values:
        enter, leave = float(chain.rows[0][1]), float(chain.rows[1][0])
        bursts = {"type": "gilbert_elliott", "good_to_bad": enter, "bad_to_good": leave}
        return enter if chain.rows[0] == chain.rows[1] else bursts
    values = [time_text(value, period) if value else 0 for value in chain.values]
    rows = np.array(chain.rows).tolist()
    return {"type": "markov", "values": values, "transitions": rows} if values[1:] else values[0]
