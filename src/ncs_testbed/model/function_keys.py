"""The keys that a plant and a controller of the type `python` share."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated

from pydantic import AfterValidator, PrivateAttr

from ncs_testbed.arrays import Array
from ncs_testbed.errors import InputError
from ncs_testbed.files.fields import KeyMistake, Spec
from ncs_testbed.files.parameters import parameters_in_scope
from ncs_testbed.files.user_code import Reference
from ncs_testbed.model.user_function import COLUMN, TOGETHER, UserFunction


def _names_a_function(text: str) -> str:
    if not Reference.of(text).function:
        raise ValueError(f"expected FILE:NAME, such as pendulum.py:law, not {text[:60]!r}")
    return text


FunctionName = Annotated[str, AfterValidator(_names_a_function)]


class FunctionKeys(Spec):
    """With `vectorized: false`, it is called once a run even if it seems to take them all."""

    function: FunctionName
    vectorized: bool = True
    _parameters: dict[str, float] = PrivateAttr(default_factory=parameters_in_scope)

    def untried(
        self,
        key: str,
        code: str,
        arguments: tuple[str, ...],
        results: Mapping[str, tuple[str, ...]],
        **defaults: float,
    ) -> UserFunction:
        """`defaults` are parameters that the experiment need not list."""
        return UserFunction(
            code, key, arguments, tuple(results.items()), defaults | self._parameters
        )

    def tried(self, function: UserFunction, probes: Sequence[Array]) -> UserFunction:
        function = function.tried(*probes)
        alone = function.calling == TOGETHER and not self.vectorized
        return replace(function, calling=COLUMN) if alone else function


@contextmanager
def failing_at(key: str) -> Iterator[None]:
    """What goes wrong with the user's code inside becomes a mistake at this key."""
    try:
        yield
    except InputError as error:
        raise KeyMistake(key, re.sub(rf"^\w+\.{key}: ", "", str(error))) from None
