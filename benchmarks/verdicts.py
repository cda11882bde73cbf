"""How often the verdict is right, on seeded families of loops that have a separate answer.

python -m benchmarks.verdicts [SHARE OF THE LOOPS] [FAMILY ...] [--jobs N]
"""

import argparse
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

from threadpoolctl import threadpool_limits

from ncs_testbed.stability.verdict import check_stability
from tests import patterned_traces
from tests.families.flexible_margins import tally_margins
from tests.families.judges import judge_joints, judge_margins, judge_offsets
from tests.families.several_inputs import several_inputs_loop
from tests.families.timeouts import judge_timeouts
from tests.hard_loops import general_loop, hard_loop, recorded, tally
from tests.jump_linear import true_rate


@dataclass(frozen=True)
class Family:
    """`judge` turns a seed into a row, or into None to leave that loop out. `tally` counts the
    rows' columns, which by default are the true ρ, the `Stability` found and the period."""

    loops: int
    judge: Callable[[int], tuple | None]
    tally: Callable[..., dict] = tally


def against_jump_linear(draw: Callable, seed: int) -> tuple:
    case = draw(seed)
    return true_rate(case.loop), check_stability(case.setup, paper_test=False), case.period


def on_a_recording(seed: int) -> tuple | None:
    case = hard_loop(seed)
    setup, holds_a_burst = recorded(case, 10_000, seed)
    if not holds_a_burst:
        return None
    return true_rate(case.loop), check_stability(setup, paper_test=False), case.period


def on_a_trace(draw: Callable, seed: int) -> tuple:
    case = draw(seed)
    return case.true_rate, check_stability(case.setup, paper_test=False), patterned_traces.PERIOD


FAMILIES = {
    "hard": Family(2000, partial(against_jump_linear, hard_loop)),
    "recorded": Family(600, on_a_recording),
    "wide": Family(36, partial(against_jump_linear, partial(hard_loop, jitter=0.3))),
    "beats": Family(200, partial(on_a_trace, patterned_traces.beat_or_regular_outages)),
    "bounded_bursts": Family(200, partial(on_a_trace, patterned_traces.bounded_bursts)),
    "general": Family(300, partial(against_jump_linear, general_loop)),
    "inputs": Family(200, partial(against_jump_linear, several_inputs_loop)),
    "offsets": Family(200, judge_offsets),
    "joints": Family(200, judge_joints),
    "timeouts": Family(200, judge_timeouts),
    "averaged_timeouts": Family(200, partial(judge_timeouts, exact=False)),
    "margins": Family(200, judge_margins, tally_margins),
}


def judge(name: str, seed: int) -> tuple | None:
    with threadpool_limits(1):
        return FAMILIES[name].judge(seed)


def counts(name: str, loops: int, mapping: Callable = map) -> dict:
    """The tally of a family's first `loops` seeds."""
    rows = filter(None, mapping(partial(judge, name), range(loops)))
    return FAMILIES[name].tally(*zip(*rows, strict=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("share", nargs="?", type=float, default=1.0)
    parser.add_argument("families", nargs="*", help=", ".join(FAMILIES))
    parser.add_argument("--jobs", type=int)
    arguments = parser.parse_args()
    if unknown := set(arguments.families) - set(FAMILIES):
        parser.error(f"no family {', '.join(unknown)}; there are {', '.join(FAMILIES)}")
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for name in arguments.families or FAMILIES:
            start = time.monotonic()
            found = counts(name, int(arguments.share * FAMILIES[name].loops), pool.map)
            print(name, found, f"{time.monotonic() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
