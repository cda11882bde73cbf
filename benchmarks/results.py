"""Print the tables of docs/results.md as Markdown: `python -m benchmarks.results --trace FILE`."""

import argparse
from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial
from pathlib import Path
from typing import Any

from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.experiment.load import changed, load_experiment, validated
from ncs_testbed.experiment.schema import Origin
from ncs_testbed.experiment.setup import Setup
from ncs_testbed.report.page import Cell, cell_text
from ncs_testbed.simulation.monte_carlo import simulate
from ncs_testbed.stability.margin import Margin, delay_margin
from ncs_testbed.studies.compare import Compared, compare_compensators
from ncs_testbed.studies.simulate import run_study

RUNS = 5000
TUNED_ALIKE = ("platoon", "pendulum", "heater")
CONDITIONS: dict[str, dict[str, Any]] = {
    "the paper's network": {},
    "measurement noise 0.01": {"noise.measurement": 0.01},
    "measurement noise 0.1": {"noise.measurement": 0.1},
    "engine 20% slower": {"plant.engine_lag": "0.6 s", "model.engine_lag": "0.5 s"},
    "engine 20% faster": {"plant.engine_lag": "0.4 s", "model.engine_lag": "0.5 s"},
    "10% of measurements lost": {"timing.sensing_message_loss": 0.1},
    "10% of commands lost": {"timing.actuation_message_loss": 0.1},
    "10% lost on both links": {
        "timing.sensing_message_loss": 0.1,
        "timing.actuation_message_loss": 0.1,
    },
}
# The compensator's keys, the true noise, and the share of commands lost.
TIMESTAMP_CASES: list[tuple[dict[str, Any], float, float]] = [
    ({"noise": "auto"}, 0, 0),
    ({"noise": "auto"}, 0.01, 0),
    ({"noise": "auto"}, 0.1, 0),
    ({"noise": 0, "horizon": 4}, 0, 0),
    ({"noise": 0, "horizon": 4}, 0, 0.1),
    ({"noise": "auto", "horizon": 4}, 0, 0.1),
]
# Jitterbug's time average of y², by the longest delay in fiftieths of the period.
JITTERBUG = {5: 9.8995, 10: 9.0061, 20: 23.353, 35: "unbounded"}


def print_table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> None:
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(map(cell_text, row))} |", flush=True)
    print()


def platoon(changes: dict[str, Any]) -> Setup:
    return build_setup(changed(load_experiment("platoon"), changes))


def paper() -> None:
    def row(entry: Compared) -> list[Cell]:
        ratios, stability = entry.simulation.cost_ratios, entry.stability
        ours = (float(ratios.mean()), float(ratios.max()), stability.rho_iid)
        theirs = entry.variant.published
        published = (theirs.mean, theirs.max, theirs.rho) if theirs else (None,) * 3
        pairs = (cell for pair in zip(ours, published, strict=True) for cell in pair)
        return [entry.variant.name, *pairs, stability.rho, stability.verdict]

    comparison = compare_compensators(build_setup(load_experiment("paper")), RUNS, pole_sweep=False)
    header = ["Compensator", "Mean", "published", "Worst", "published", "ρ_iid", "published"]
    print_table([*header, "ρ", "Verdict"], map(row, comparison.entries))


def conditions(changes_by_name: dict[str, dict[str, Any]]) -> None:
    def row(name: str) -> list[Cell]:
        entries = compare_compensators(
            platoon(changes_by_name[name]), RUNS, pole_sweep=False
        ).entries
        best = min(entry.simulation.cost_ratios.mean() for entry in entries)
        return [name, *(_cost_cell(entry, best) for entry in entries)]

    print_table(["Condition", "none", "fsp", "3sfsp", "timestamp"], map(row, changes_by_name))


def _cost_cell(entry: Compared, best: float) -> str:
    ratios, verdict = entry.simulation.cost_ratios, entry.stability.verdict
    mean = cell_text(float(ratios.mean()))
    text = f"{f'**{mean}**' if ratios.mean() == best else mean} / {cell_text(float(ratios.max()))}"
    text = f"{entry.simulation.diverged:,} runs diverged" if entry.simulation.diverged else text
    return text if verdict == "stable" else f"{text}, {verdict}"


def noise_and_plans(example: str) -> None:
    """`timestamp` with no change of tuning, beside itself for no noise and with no plan."""

    def cost(keys: dict[str, Any], noise: float, loss: float) -> str:
        changes = {"compensator": {"type": "timestamp", **keys}, "noise.measurement": noise}
        changes["timing.actuation_message_loss"] = loss
        ratios = simulate(build_setup(changed(load_experiment(example), changes)), RUNS).cost_ratios
        return f"{ratios.mean():.4g} / {ratios.max():.4g}"

    plain = cache(partial(cost, {"noise": 0}))
    rows = (
        [str(keys), noise, loss, plain(noise, loss), cost(keys, noise, loss)]
        for keys, noise, loss in TIMESTAMP_CASES
    )
    print_table([example, "True noise", "Commands lost", "noise: 0", "With these keys"], rows)


def on_trace(path: Path) -> dict[str, Any]:
    """Half of each round trip on either link."""
    trace = {"type": "trace", "file": str(path.resolve()), "halve": True}
    return {"timing.sensing_message_delay": trace, "timing.actuation_message_delay": trace}


def jitterbug_loop(fiftieths: int, cycles: int) -> Setup:
    """6/((s+1)(s+2)) under unit feedback, with white noise at its input."""
    period = 1.42
    delays = [f"{step * period / 50:.4f} s" for step in range(fiftieths + 1)]
    data = {
        "period": f"{period} s",
        "duration": f"{cycles * period:.2f} s",
        "plant": {"type": "state_space", "A": [[0, 1], [-2, -3]], "B": [[0], [6]]},
        "controller": {"type": "gain", "K": [[1, 0]]},
        "timing": {"actuation_message_delay": {"type": "discrete", "values": delays}},
        "noise": {"process": 1},
    }
    return build_setup(validated(data, Origin()))


def jitterbug() -> None:
    def row(fiftieths: int) -> list[Cell]:
        cost, theirs = (
            run_study(jitterbug_loop(fiftieths, 2000), RUNS).stationary,
            JITTERBUG[fiftieths],
        )
        assert cost is not None
        ours = cost.states["x1"]
        if ours.interval is None or not isinstance(theirs, float):
            return [fiftieths, "unbounded" if cost.unbounded else ours.mean, None, theirs, None]
        interval = "{:.4g} to {:.4g}".format(*ours.interval) + ", with a warning" * bool(
            cost.warnings
        )
        return [fiftieths, ours.mean, interval, str(theirs), f"{ours.mean / theirs - 1:+.1%}"]

    print_table(["m", "Ours", "95% interval", "Jitterbug", "Difference"], map(row, JITTERBUG))


def margins() -> None:
    def row(name: str, margin: Margin) -> list[Cell]:
        factor, added = margin.edge("factor"), margin.edge("added_delay")
        return [
            name,
            margin.stability.verdict,
            factor and factor.value,
            added and added.value * 1e3,
        ]

    loops: dict[str, dict[str, Any]] = {
        "none, no delay": {"compensator.type": "none", "timing": {}},
        **{kind: {"compensator.type": kind} for kind in ("none", "fsp", "3sfsp", "timestamp")},
        "timestamp, horizon 4": {"compensator": {"type": "timestamp", "horizon": 4}},
    }
    ways = ("factor", "added_delay")
    rows = (row(name, delay_margin(platoon(each), ways=ways)) for name, each in loops.items())
    print_table(["Loop", "Verdict as it is", "Factor", "Added delay (ms)"], rows)


def main() -> None:
    traces: list[Path] = []
    tables: dict[str, Callable[[], None]] = {
        "paper": paper,
        "conditions": lambda: conditions(CONDITIONS),
        **{f"timestamp-{name}": partial(noise_and_plans, name) for name in TUNED_ALIKE},
        "traces": lambda: conditions({path.name: on_trace(path) for path in traces}),
        "jitterbug": jitterbug,
        "margins": margins,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", action="append", choices=tables, help="repeatable; default: all")
    parser.add_argument("--trace", action="append", type=Path, help="round-trip times; repeatable")
    arguments = parser.parse_args()
    traces += arguments.trace or []
    try:
        # A bad trace is refused before minutes of work, not after.
        for path in traces:
            platoon(on_trace(path))
    except InputError as error:
        parser.error(str(error))
    for name in arguments.only or tables:
        print(f"## {name}\n")
        if name == "traces" and not traces:
            print("Skipped: no --trace was given.\n")
        else:
            tables[name]()


if __name__ == "__main__":
    main()
