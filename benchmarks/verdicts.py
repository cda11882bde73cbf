"""How often the verdict is right, on random loops with Markov delay and loss.

python -m benchmarks.verdicts [LOOPS]
"""

import sys
from concurrent.futures import ProcessPoolExecutor

from ncs_testbed.stability.verdict import Stability
from tests.jump_linear import random_loop, tally, three_verdicts, true_rate


def judge(seed: int) -> tuple[float, dict[str, Stability]]:
    loop = random_loop(seed)
    return true_rate(loop), three_verdicts(loop)


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    with ProcessPoolExecutor() as pool:
        truths, results = zip(*pool.map(judge, range(count)), strict=True)
    print(f"{count} loops, of which {sum(truth > 1 for truth in truths)} are unstable")
    for way in results[0]:
        print(way, tally(truths, [result[way] for result in results]))


if __name__ == "__main__":
    main()
