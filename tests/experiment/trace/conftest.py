from dataclasses import dataclass

import numpy as np
import pytest

from ncs_testbed.experiment.trace.keys import LossTraceSpec, TraceSpec
from ncs_testbed.experiment.trace.load import read_trace
from ncs_testbed.files.reading import Reading, collect_readings


@dataclass
class Read:
    values: np.ndarray
    reading: Reading

    @property
    def ms(self):
        return pytest.approx(list(1e3 * self.values), nan_ok=True)

    @property
    def said(self):
        return " ".join([*self.reading.details(), *self.reading.warnings])


@pytest.fixture
def read(tmp_path):
    """Load a text, bytes or a file as a trace, and check that its account adds up."""
    paths = (tmp_path / f"trace {at}.txt" for at in range(10**6))

    def run(source, period=0.1, losses=False, **keys):
        path = source
        if isinstance(source, str | bytes):
            path = next(paths)
            path.write_bytes(source.encode() if isinstance(source, str) else source)
        spec = (LossTraceSpec if losses else TraceSpec)(type="trace", file=path.name, **keys)
        with collect_readings() as readings:
            values = read_trace(spec, path.parent, period).values
        (reading,) = readings
        assert 0 <= reading.lost <= reading.messages
        assert 0 < reading.used <= reading.rows
        return Read(values, reading)

    return run
