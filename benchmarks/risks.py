"""The risk's intervals beside exact answers, and beside plain runs.

`python -m benchmarks.risks exact [COUNT]`, or `plain [COUNT]`.
"""

import sys

import numpy as np

from tests.exact_risks import KINDS, estimated, random_case, saturated_case


def exact(count=200):
    rows = []
    for seed in range(1000, 1000 + count):
        file, truth = random_case(seed)
        risk = estimated(file)
        rows.append((seed % 3, truth, *risk.interval))
        print(
            seed,
            KINDS[seed % 3],
            f"{truth:.2e}",
            *(f"{end:.2e}" for end in risk.interval),
            flush=True,
        )
    kind, truth, low, high = np.array(rows).T
    holds = (low <= truth) & (truth <= high)
    print(f"Risks from {truth.min():.0e} to {truth.max():.0e}; {holds.sum()} of {count} hold")
    print("By kind:", {name: f"{holds[kind == at].mean():.0%}" for at, name in enumerate(KINDS)})
    print(f"Ends within a factor of 3: {(high <= 3 * low).sum()}")
    print(f"Could be called met at under half the true risk: {(high < truth / 2).sum()}")


def plain(count=12):
    """Loops from outside the first family: nonlinear or saturated, with jitter and offsets."""
    agree = 0
    for seed in range(count):
        file, (low, high) = saturated_case(seed)
        ours = estimated(file).interval
        agree += ours[0] <= high and low <= ours[1]
        print(
            seed, f"plain {low:.2e} to {high:.2e}; ours {ours[0]:.2e} to {ours[1]:.2e}", flush=True
        )
    print(f"{agree} of {count} intervals meet those of plain runs")


if __name__ == "__main__":
    for name in sys.argv[1:2] or ("exact", "plain"):
        {"exact": exact, "plain": plain}[name](*map(int, sys.argv[2:]))
