import pytest

from ncs_testbed import api
from ncs_testbed.errors import InputError
from ncs_testbed.experiment.build import build_setup
from ncs_testbed.timing.rates import Rate
from tests.textbook_loops import TWO_RATES


def timing_with(changes):
    return build_setup(api.load(TWO_RATES, changes)).timing


def test_periods_become_whole_ratios():
    assert timing_with({}).rates == (Rate(2, 5), Rate(2, 1))


def test_a_rounded_period_is_put_in_step_and_the_timing_says_so():
    timing = timing_with({"sensors.camera.period": "33.3 ms"})
    assert timing.rates[0] == Rate(3, 5)
    assert "camera is taken as 33.3333 ms" in timing.caveats[0]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sensors.camera.period": "5 s"}, "sensors.camera.period: .* within 200"),
        ({"sensors.gyro.period": "0.1 ms"}, "sensors.gyro.period: .* at most 100"),
        ({"controller.trigger": "arrival"}, "controller.trigger: .* but none has"),
        ({"plant.dead_time": "5 s"}, "plant.dead_time: is 250 periods"),
        ({"model.dead_time": "5 s"}, "model.dead_time: is 250 periods"),
        ({"timing.controller_offset": "21 ms"}, "controller_offset: must lie within the period"),
    ],
)
def test_what_cannot_be_scheduled_is_refused_by_its_key(changes, message):
    with pytest.raises(InputError, match=message):
        timing_with(changes)
