"""How often the verdict is right, on hard loops with a separate exact answer.

python -m benchmarks.verdicts [SHARE OF THE LOOPS] [hard|recorded|wide|general ...]
"""

import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from threadpoolctl import threadpool_limits

from ncs_testbed.stability.verdict import Stability, check_stability
from tests.hard_loops import general_loop, hard_loop, recorded, tally
from tests.jump_linear import true_rate

COUNTS = {"hard": 2000, "recorded": 600, "wide": 36, "general": 300}


def judge(kind: str, seed: int) -> tuple[float, Stability, float] | None:
    with threadpool_limits(1):
        jitter = 0.3 if kind == "wide" else None
        case = general_loop(seed) if kind == "general" else hard_loop(seed, jitter)
        setup, holds_a_burst = recorded(case, 10_000, seed) if kind == "recorded" else (None, True)
        if not holds_a_burst:
            return None
        found = check_stability(setup or case.setup, paper_test=False)
        return true_rate(case.loop), found, case.period


def main() -> None:
    share = float(sys.argv[1]) if sys.argv[1:] else 1.0
    with ProcessPoolExecutor() as pool:
        for kind in sys.argv[2:] or COUNTS:
            rows = filter(None, pool.map(partial(judge, kind), range(int(share * COUNTS[kind]))))
            print(kind, tally(*zip(*rows, strict=True)), flush=True)


if __name__ == "__main__":
    main()
