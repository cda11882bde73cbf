"""What the predictor says of itself, on /diagnostics and at its end."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from ncs_testbed.ros.predict.relay import Relay

# Of several streams' modes, the first of these is the node's.
_MODES = ("raw", "corrected", "predicting", "waiting")


def status_of(relay: Relay, lateness: Sequence[float] = ()) -> dict[str, Any]:
    """Times are in seconds, and None is unknown. `lateness` runs from arrival to publication."""
    streams = sorted(relay.streams.values(), key=lambda stream: _MODES.index(stream.mode))
    status: dict[str, Any] = {"mode": streams[0].mode if streams else "waiting"}
    status["faults"] = [text for stream in streams for text in stream.faults.values()]
    scores = {name: score for stream in streams for name, score in stream.scores().items()}
    status["prediction_error"] = {name: _known(score.error) for name, score in scores.items()}
    status["raw_error"] = {name: _known(score.raw_error) for name, score in scores.items()}
    for key in ("delay_shown", "delay_stated", "stamp_age"):
        status[key] = _known(getattr(streams[0].diagnosis, key)) if streams else None
    status["period"] = streams[0].timeline.period or None if streams else None
    status["lateness"] = statistics.median(lateness) if lateness else None
    status["lateness_max"] = max(lateness, default=None)
    return {**asdict(relay.counts), "designs": relay.choice.designs, **status}


def key_values(status: dict[str, Any]) -> dict[str, str]:
    """Flat, so that each number can be plotted by its name."""
    flat: dict[str, Any] = {}
    for key, value in status.items():
        if isinstance(value, dict):
            flat |= {f"{key}/{name}": each for name, each in value.items()}
        elif key != "faults":
            flat[key] = value
    return {
        key: "nan" if value is None else f"{value:.6g}" if isinstance(value, float) else str(value)
        for key, value in flat.items()
    }


def _known(value: float) -> float | None:
    return None if math.isnan(value) else float(value)
