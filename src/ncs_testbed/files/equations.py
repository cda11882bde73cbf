"""Blocks of named expressions, as a plant's or a controller's equations are stored."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

from ncs_testbed.files.expressions import ExpressionError, Program

# Names with their expressions. Pairs keep their order in any JSON.
Named: TypeAlias = Sequence[tuple[str, str]]


class EquationError(ValueError):
    """A mistake at `key`, such as 'derivatives.speed'."""

    def __init__(self, key: str, cause: str) -> None:
        super().__init__(cause)
        self.key = key


def program_of(
    key: str,
    equations: Named,
    variables: Sequence[str],
    parameters: Mapping[str, float],
    definitions: Named,
    unknown: Sequence[str] = (),
) -> Program:
    """A program with one result for each of the `equations`, which stand under `key`.

    Each of the `definitions` names an expression, for those after it. The names in `unknown` have
    no value here, so a definition that needs one of them has none either.
    """
    everything = Program([*variables, *unknown], parameters)
    program = Program(variables, parameters)
    for name, text in definitions:
        everything.names[name] = slot = _parse(everything, f"definitions.{name}", text)
        if max(everything.reads(slot), default=-1) < len(variables):
            program.names[name] = program.parse(text)
    for name, text in equations:
        slot = _parse(everything, f"{key}.{name}", text)
        if (last := max(everything.reads(slot), default=-1)) >= len(variables):
            needed = unknown[last - len(variables)]
            cause = f"depends on {needed}, which is not known yet when this is computed"
            raise EquationError(f"{key}.{name}", cause)
        program.results.append(program.parse(text))
    return program


def _parse(program: Program, key: str, text: str) -> int:
    try:
        return program.parse(text)
    except ExpressionError as error:
        raise EquationError(key, str(error)) from None
