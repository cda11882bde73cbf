import numpy as np
import pytest

from ncs_testbed.stability.string.link import ages_on
from tests.strings import string

RATES = np.array([0.1, 0.6, 2.0, 8.0])
Z = np.exp(-0.1j * RATES)
# A beacon every 100 ms, 50 ms late, held until the next.
HELD = np.exp(-0.05j * RATES) * (1 - Z) / (0.1j * RATES)


def response(*settings):
    ages = ages_on(string(*settings), 0)
    return ages.responses(RATES).sum(axis=0) / ages.total.sum()


@pytest.mark.parametrize("loss", [0, 0.2, 0.7])
def test_independent_losses(loss):
    assert response(f"v2v.loss={loss}") == pytest.approx(
        HELD * (1 - loss) / (1 - loss * Z), abs=2e-3
    )


@pytest.mark.parametrize(("enter", "leave"), [(0.05, 0.2), (0.9, 0.9), (0.002, 0.02)])
def test_bursts(enter, leave):
    good = leave / (enter + leave)
    expected = HELD * good * (1 + enter * Z / (1 - (1 - leave) * Z))
    loss = f"v2v.loss={{type: gilbert_elliott, good_to_bad: {enter}, bad_to_good: {leave}}}"
    assert response(loss) == pytest.approx(expected, abs=0.01)


def test_an_overtaken_beacon_is_as_good_as_lost():
    chain = "{type: markov, values: [50 ms, 180 ms], transitions: [[0, 1], [1, 0]]}"
    assert response(f"v2v.delay={chain}") == pytest.approx(response("v2v.period=200ms"), abs=1e-3)
