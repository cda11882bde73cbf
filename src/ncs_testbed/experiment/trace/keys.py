"""The keys of a trace. A column is given by its name, or by its number counted from 1."""

from typing import Annotated, Literal

from pydantic import BeforeValidator, Field, StrictInt

from ncs_testbed.experiment.topics import TimeUnit
from ncs_testbed.files.fields import Name, PositiveTime, Spec


def _as_text(value: object) -> object:
    return str(value) if isinstance(value, int | float) and not isinstance(value, bool) else value


def _as_list(value: object) -> object:
    return value if isinstance(value, list | tuple) else [value]


# Without the key the column is found by its name and behaviour. False: the file has none.
Column = Literal[False] | StrictInt | Name | None
Cell = Annotated[Name, BeforeValidator(_as_text)]


class TraceKeys(Spec):
    """What traces of delays and of losses share."""

    type: Literal["trace"]
    file: Annotated[str, Field(min_length=1, max_length=4096)]
    column: StrictInt | Name | None = None
    time_column: Column = None
    time_unit: TimeUnit | None = None
    # The time from one message to the next.
    interval: PositiveTime | None = None
    counter: Column = None
    # How many values the counter has. False: it never wraps.
    counter_wrap: Literal[False] | Annotated[StrictInt, Field(ge=2)] | None = None
    # More messages than this missing in a row are a break between two measurements.
    longest_gap: Annotated[StrictInt, Field(ge=0)] | None = None
    sender_column: Column = None
    sender: Cell | None = None
    # Further cells that mean a lost message, such as -1.
    missing: Annotated[tuple[Cell, ...], BeforeValidator(_as_list)] | None = None
    empty_rows: Literal["lost", "skip"] | None = None


class TraceSpec(TraceKeys):
    unit: TimeUnit | None = None
    # The file holds round trips and the stage is one way.
    halve: bool = False
    # What a gap in the times means, in a table without a counter.
    gaps: Literal["lost", "idle"] | None = None
    # How often each row's delay occurs, in a histogram. False: the rows are messages, in order.
    weights: Column = None


class LossTraceSpec(TraceKeys):
    """Only which messages arrived, so receive times are enough."""
