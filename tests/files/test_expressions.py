import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ncs_testbed.files.expressions import FUNCTIONS, ExpressionError, Program, value_of


def computed(text, x):
    program = Program(["x"], {"k": 3})
    program.results.append(program.parse(text))
    with np.errstate(all="ignore"):
        return pickle.loads(pickle.dumps(program))(np.array([[x]]))[0, 0]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -4),
        ("2^-x", 0.25),
        ("x**k^2", 512),
        ("12 / x / k", 2),
        ("1 - x - -k", 2),
        ("1e-1 * x + .5", 0.7),
        ("(x > 1) - (x >= k) + (x != 2)", 1),
        ("where(x < k, pi, 1 / (x - 2))", math.pi),
        ("clip(x, -1, 1) + min(x, k, 0.5) + max(x, k)", 4.5),
        ("atan2(x, -x)", 0.75 * math.pi),
        ("asin(1 / x)\n + ln(exp(x))", math.pi / 6 + 2),
    ],
)
def test_precedence_and_functions(text, value):
    assert computed(text, 2.0) == pytest.approx(value)


@pytest.mark.parametrize("text", ["x > 0", "where(x, 1, 2)", "clip(x, 0, 1)", "max(x, 0)"])
def test_nothing_hides_nan(text):
    assert math.isnan(computed(text, math.nan))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sin(xx)", "unknown name 'xx' at character 5 of 'sin.xx.'; did you mean 'x'"),
        ("sine(x)", "unknown function 'sine' at character 1 .* did you mean 'sin'"),
        ("k(x + 1)", "a product needs its"),
        ("2 x", "expected an operator, not 'x', at character 3"),
        ("(x + 1", "not the end, at character 7"),
        ("x +", "not the end"),
        ("", "not the end"),
        ("clip(x, 1)", "clip takes 3 arguments, not 2"),
        ("min(x)", "2 or more"),
        ("0 < x < 1", "a second comparison at character 7"),
        ("1 / (k - 3)", "not a finite number"),
        ("9^9^9^9", "not a finite number"),
        ("__import__('os')", "unknown function '__import__'"),
        ("x.__class__", "expected an operator, not '.'"),
        ("[x for x in x]", "not '\\['"),
        ("lambda: 1", "unknown name"),
        ("(" * 60 + "x" + ")" * 60, "too deeply"),
        ("-" * 3000 + "x", "too deeply"),
        ("x^" * 1000 + "x", "too deeply"),
        ("x + " * 2000 + "x", "past the limit of 4,000"),
    ],
    ids=lambda value: value[:20],
)
def test_a_mistake_names_its_place(text, message):
    with pytest.raises(ExpressionError, match=message):
        computed(text, 1.0)


@given(st.lists(st.sampled_from([*"+-*/^(),<=.1e0k٣²", "**", " ", *FUNCTIONS]), max_size=12))
def test_any_text_is_a_finite_number_or_a_mistake(parts):
    try:
        assert math.isfinite(value_of("".join(parts), {"k": 3}))
    except ExpressionError as error:
        assert "at character" in str(error) or "finite" in str(error)
