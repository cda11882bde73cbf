"""For each term of the interval, a loop whose ρ the interval holds, and misses without that term.

Several loops get a tiny graph, such as a large loop would get, so that the errors show cheaply.
"""

import math
from dataclasses import fields, replace

import numpy as np
import pytest

from ncs_testbed import api
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.simulation.linear_loop import LinearLoop
from ncs_testbed.stability.growth import rate, settling
from ncs_testbed.stability.growth.rate import Effort, GrowthEstimator
from ncs_testbed.stability.growth.recorded_steps import recorded_steps
from ncs_testbed.stability.growth.safety_terms import SafetyTerms
from ncs_testbed.timing import context_tree
from ncs_testbed.timing.contexts import contexts_of
from ncs_testbed.timing.distributions import Series, bernoulli_loss
from tests.hard_loops import _gauss_rule, plant_keys
from tests.jump_linear import Chain, JumpLoop, Sensor, true_rate
from tests.loops import EXPERIMENTS, setup_from, uniform
from tests.patterned_traces import beat_or_regular_outages, bounded_bursts, swinging_delay

VERDICTS = EXPERIMENTS.parent / "faults" / "verdicts"


def growth(setup, share=1.0, counting=True):
    """Configured stages are averaged, even where they could be listed."""
    timing = setup.timing
    steps = recorded_steps(timing, contexts_of(timing, counting)) if timing.series_length else None
    effort = Effort(share, refine=False, exact=bool(steps))
    return GrowthEstimator(LinearLoop(setup), steps, effort).growth(timing)


def first_order(gain, chains, timing=None, pole=0.0, slow=None):
    """dx/dt = pole·x + u under u = −gain·x, and its true ρ if commands are delayed by the
    `chains`. `slow` is the ρ of a second mode, which nothing moves."""
    A = np.diag([pole, *([math.log(slow) / 2] if slow else [])])
    B = np.eye(len(A), 1)
    K = gain * B.T
    file = {"period": "1 s", "plant": plant_keys(A, B, 1), "timing": timing or {}}
    setup = setup_from(file | {"controller": {"type": "gain", "K": K.tolist()}})
    sensors = [Sensor() for _ in A]
    loop = JumpLoop(A, B, np.eye(len(A)), lambda none, x, _: (-K @ x, none), 0, sensors, chains)
    return setup, true_rate(loop)


def jittered(gain, slow=None):
    return first_order(gain, [_gauss_rule(0.9, 6)], {"actuation_delay": uniform(0, 900)}, slow=slow)


def discrete(values, chances):
    values = [f"{value:.12f} s" for value in values]
    return {"actuation_delay": {"type": "discrete", "values": values, "probabilities": chances}}


def early_or_late(gain, late):
    return first_order(gain, [Chain.independent((0.1, late))], discrete([0.1, late], [0.5, 0.5]))


def measured(setup, stage, values):
    series = Series(np.asarray(values, dtype=float))
    return replace(setup, timing=setup.timing.with_stages({stage: (series,)}))


def on_random_losses(seed):
    setup, truth = first_order(1, [Chain.independent((0, np.inf), (0.7, 0.3))], pole=0.1)
    lost = np.random.default_rng(seed).random(300) < 0.3
    return growth(measured(setup, "actuation_message_loss", lost)), truth


def with_bursts(setup, lengths, gap):
    gaps = np.random.default_rng(0).geometric(1 / gap, len(lengths))
    lost = np.repeat([0, 1] * len(lengths) + [0], [*np.column_stack([gaps, lengths]).ravel(), 5])
    return measured(setup, "actuation_message_loss", lost)


def scatter(_):
    """The graph's few points put ρ too high."""
    setup, truth = jittered(1.6)
    return growth(setup, 1 / 32), truth


def lumping_bias(patch):
    """Four modes stand for all the ways in which five commands can be on their way."""
    patch.setattr(rate, "_USUAL_MOMENTS", 0)
    setup, truth = early_or_late(0.5, 4.9)
    return growth(setup), truth


def lumping_noise(_):
    """So few runs measure the bias that they get it wrong."""
    setup, truth = early_or_late(0.4, 2.9)
    return growth(setup, 1 / 32), truth


def unsettled_filter(patch):
    """The filter of a noisy sensor is stopped after four cycles. The truth is with its gain
    settled, from the graph that lists every timing state."""
    file = {
        "period": "1 s",
        "plant": plant_keys(np.zeros((1, 1)), np.eye(1), 1),
        "controller": {"type": "gain", "K": [[0.5]]},
        "compensator": {"type": "timestamp", "noise": 300},
    }
    setup = setup_from(file)
    exact = GrowthEstimator(LinearLoop(setup), None, Effort()).growth(setup.timing)
    assert exact.exact
    patch.setattr(settling, "_BLOCKS", (4,))
    jitter = {"timing": {"actuation_delay": uniform(0, 0.001)}}
    return growth(setup_from(file | jitter), 1 / 32), exact.rho


def cut_tail(_):
    """One of 71 delays is far off, and too rare to be drawn."""
    rare = 9e-6
    timing = discrete([*(0.1 + 1e-8 * np.arange(70)), 0.9], [(1 - rare) / 70] * 70 + [rare])
    chain = Chain.independent((0.1 + 34.5e-8, 0.9), (1 - rare, rare))
    setup, truth = first_order(2.499, [chain], timing)
    return growth(setup, 1 / 32), truth


def hidden_mode(_):
    """The graph puts ρ too low, and a slow mode lies between that and the truth."""
    setup, truth = jittered(1.72)
    too_low = growth(setup, 1 / 16).rho
    return growth(jittered(1.72, slow=(too_low + truth) / 2)[0], 1 / 16), truth


def long_outages(patch):
    """Outages are counted to three cycles. ρ is their chance to go on, times the plant's growth."""
    count = rate.count_outages
    patch.setattr(rate, "count_outages", lambda model, _: count(model, 3))
    setup = build_setup(api.load(VERDICTS / "timestamp_heavy_loss.yaml"))
    return growth(setup), 0.6 * math.exp(0.2)


def chances_below(_):
    return on_random_losses(2)


def chances_above(_):
    return on_random_losses(0)


def hidden_burst(_):
    """Ten bursts all lasted three cycles, though over a third of all go on, a cycle."""
    rows = ((0.99, 0.01, 0, 0), (0, 0, 1, 0), (0, 0, 0, 1), (0.64, 0, 0, 0.36))
    setup, truth = first_order(1.27, [Chain((0, *[np.inf] * 3), rows)], pole=0.5)
    return growth(with_bursts(setup, [3] * 10, 100)), truth


def rows_in_steps(_):
    """Sixty delays that are too much alike to get steps of their own."""
    setup, truth = first_order(1.5, [_gauss_rule(0.2, 4), Chain.independent((0.4,))])
    delays = np.random.default_rng(1).uniform(0.4, 0.6, 60)
    return growth(measured(setup, "actuation_delay", delays)), truth


def unseen_bursts(_):
    """The long bursts are too few to show that they never come right after each other."""
    case = bounded_bursts(2)
    return growth(case.setup), case.true_rate


def rounded_beat(_):
    case = beat_or_regular_outages(81)
    return growth(case.setup), case.true_rate


def misfit(_):
    """The chain lacks a beat that pumps the loop up, and the one run that is played lacks the worst
    of the losses."""
    case = swinging_delay()
    setup = case.setup
    losses = {"actuation_message_loss": (bernoulli_loss(0.1),)}
    truth = replace(case, link=replace(case.link, loss=0.1)).true_rate
    return growth(replace(setup, timing=setup.timing.with_stages(losses)), counting=False), truth


def played(patch):
    """The beat comes in one stretch alone, which the error of the played growth counts as luck."""
    patch.setattr(context_tree, "_AHEAD", 0)  # as for stalls too long for the tree to follow
    case = swinging_delay()
    beat = 2.4 + 0.3 * (case.trace[:375] - 2.4)
    trace = np.append(beat, np.full(5625, 2.4))
    case = replace(case, trace=trace)
    return growth(case.setup, counting=False), case.rate_as_played * (1 - 1e-6)


CASES = {
    case.__name__: case
    for case in (
        *(scatter, lumping_bias, lumping_noise, unsettled_filter, cut_tail, hidden_mode),
        *(long_outages, chances_below, chances_above, hidden_burst, rows_in_steps, unseen_bursts),
        *(rounded_beat, misfit, played),
    )
}


def without(term, patch):
    around = SafetyTerms.around
    patch.setattr(
        SafetyTerms, "around", lambda terms, *of: around(replace(terms, **{term: 0}), *of)
    )


@pytest.mark.parametrize("term", [term.name for term in fields(SafetyTerms)][:-1])
def test_the_interval_needs_this_term(term, monkeypatch):
    with monkeypatch.context() as patch:
        found, truth = CASES[term](patch)
    assert found.low <= truth <= found.high
    without(term, monkeypatch)
    found, truth = CASES[term](monkeypatch)
    assert not found.low <= truth <= found.high


def test_a_trace_on_which_errors_clearly_grow_is_unstable_whatever_its_chain_says(monkeypatch):
    setup = swinging_delay().setup
    assert growth(setup, counting=False).low > 1
    without("played_at_least", monkeypatch)
    assert growth(setup, counting=False).low < 1


def test_bursts_longer_than_any_that_was_seen_make_no_loop_unstable(monkeypatch):
    """Their lengths look geometric, but stop at eight cycles."""
    lengths = [1, 1, 1, 1, 2, 2, 2, 3, 3, 3, 4, 4, 5, 5, 6, 7, 8]
    ending = [lengths.count(age) / sum(one >= age for one in lengths) for age in range(1, 9)]
    rows = [(ends, *np.eye(9)[age + 1, :8] * (1 - ends)) for age, ends in enumerate(ending)]
    chain = Chain((0, *[np.inf] * 8), ((0.999, 0.001, *[0] * 7), *rows))
    setup, truth = first_order(1, [chain], pole=0.33)
    setup = with_bursts(setup, lengths, 1000)
    assert truth < 1
    assert not growth(setup).decided
    without("unseen_bursts", monkeypatch)
    assert growth(setup).low > 1
