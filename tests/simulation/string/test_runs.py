import tracemalloc

import numpy as np
import pytest

from ncs_testbed.simulation.string.runs import simulate_string
from ncs_testbed.studies.string import notes_on
from tests.strings import string

COARSE = ("period=100ms", "duration=20s")


def run(*settings, runs=1, name="cacc"):
    setup = string(*COARSE, *settings, name=name)
    result = simulate_string(setup, runs)
    return result, " ".join(notes_on(setup, result))


def test_after_a_change_of_speed_each_follower_keeps_its_own_gap():
    runs, notes = run(
        "duration=60s",
        "scenario.leader={type: braking, deceleration: 2, speed: 10}",
        "plant={type: vehicle_string, vehicles: 3, engine_lag: [0.1s, 0.3s, 0.2s], speed: 30}",
        "controller.time_gap=[0.6s, 1.5s]",
        "controller.standstill_gap=[2, 5]",
    )
    position, speed, _ = runs.motion[-1, :, :, 0]
    assert speed == pytest.approx(20, abs=1e-4)
    assert -np.diff(position) == pytest.approx([2 + 0.6 * 20, 5 + 1.5 * 20], abs=1e-3)
    assert notes == ""


def test_weak_brakes_give_a_collision_that_is_named():
    runs, notes = run("scenario.leader={type: braking}", "plant.input_limits.min={vehicle_3: -2}")
    assert runs.peak[2, 0] == pytest.approx(2, abs=1e-3)
    assert np.isfinite(runs.collided_at[:, 0]).tolist() == [False, True, False, False]
    assert runs.as_data()["collision_share"] == 1
    assert "vehicle 3 runs into vehicle 2" in notes


def test_a_vehicle_stands_instead_of_reversing():
    runs, notes = run("scenario.leader={type: braking, deceleration: 4}", name="acc")
    assert runs.motion[:, 1].min() > -1e-9
    assert np.diff(runs.motion[:, 0], axis=0).min() > -1e-9
    assert "Negative speed" in notes


def test_the_leader_follows_a_trace_and_keeps_its_last_speed(tmp_path):
    (tmp_path / "trip.csv").write_text("time_s,speed_kmh\n100,36\n105,72\n110,54\n")
    runs, notes = run(f"scenario.leader={{type: trace, file: '{tmp_path / 'trip.csv'}'}}")
    # The engine's lag and dead time are 0.3 s together.
    assert runs.motion[[0, 33, -1], 1, 0, 0] == pytest.approx([10, 16, 15])
    assert "trace ends at 10 s" in notes
    assert "first speed, 10 m/s" in notes


def test_a_real_trip_is_driven_to_its_end(shared_data):
    trip = shared_data / "traces" / "tsdc_trip_speed.csv"
    leader = f"scenario.leader={{type: trace, file: '{trip}'}}"
    runs, _ = run(leader, "duration=null", "period=200ms", "v2v.period=200ms")
    assert runs.duration == 300
    assert runs.motion[-1, 0, 0, 0] == pytest.approx(3414.8, abs=1)
    assert runs.motion[:, 1, 0, 0].max() == pytest.approx(19.542, abs=0.1)


def test_bursts_spread_the_runs_and_a_seed_repeats_them():
    first, again, other = (
        run(f"seed={seed}", runs=50, name="cacc_burst_loss")[0].as_data() for seed in (1, 1, 2)
    )
    assert first == again != other
    assert first["worst_growth"] > first["median_growth"] + 0.02


def test_after_a_silence_a_follower_is_an_acc():
    silent = run("v2v.period=60s", "controller.fallback_after=1ms", "v2v.delay=0")[0]
    assert silent.rms == pytest.approx(run(name="acc")[0].rms, rel=1e-3)


def test_a_runaway_stays_finite_and_is_named():
    runs, notes = run("controller.kp=1000", "controller.kd=100", "duration=60s")
    assert np.isfinite(runs.rms).all()
    assert "runs away" in notes


def test_memory_grows_in_step_with_the_vehicles():
    def peak(vehicles):
        setup = string("duration=0.4s", f"plant.vehicles={vehicles}", name="cacc_scattered_loss")
        tracemalloc.start()
        simulate_string(setup, 100)
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(50) < 12 * peak(5)
