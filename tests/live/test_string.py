"""A vehicle string on real processes and real DDS."""

import pytest
import yaml

from tests.live.network import ADDRESSES
from tests.live.running import needs_punctuality
from tests.strings import CACC

pytestmark = pytest.mark.live
SCATTERED = CACC / "cacc_scattered_loss.yaml"


@needs_punctuality
def test_five_vehicles_at_50_hz(ncs_run):
    result = ncs_run(SCATTERED, "--duration", "6s").finish().json

    assert result["complete_cycles"] >= 297
    assert result["v2v"]["delay"]["p50"] == pytest.approx(0.05, abs=0.003)
    assert result["v2v"]["loss"] == pytest.approx(0.2, abs=0.08)
    assert len(result["v2v"]["links"]) == 4
    assert result["string"]["min_time_gap"] == pytest.approx(0.65, abs=0.1)
    assert result["replay_error_before_late_events"] < 1e-6


@needs_punctuality
def test_the_links_between_hosts_show_the_real_network(network, ncs_run, tmp_path):
    network.delay("edge", 20)
    nodes = {"car": ["plant", "recorder", "vehicle_1", "vehicle_2"], "edge": ["vehicle_3"]}
    file = yaml.safe_load(SCATTERED.read_text(encoding="utf-8"))
    file["plant"]["vehicles"] = 3
    file |= {"duration": "3 s", "period": "50 ms", "v2v": {"period": "50 ms"}}
    file["hosts"] = {host: {"nodes": nodes[host], "address": ADDRESSES[host]} for host in nodes}
    path = tmp_path / "hosts.yaml"
    path.write_text(yaml.safe_dump(file), encoding="utf-8")

    runs = [ncs_run(path, "--host", host, name=host, prefix=network.on(host)) for host in nodes]

    result = runs[0].finish().json
    runs[1].finish()
    near, far = (link["delay"]["min"] for link in result["v2v"]["links"])
    assert near < 0.005
    assert far == pytest.approx(0.02, abs=0.006)
    assert result["replay_error_before_late_events"] < 1e-6
