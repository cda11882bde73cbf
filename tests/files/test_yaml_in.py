import json

import pytest
import yaml
from hypothesis import given, settings
from hypothesis import strategies as st

from ncs_testbed.errors import InputError
from ncs_testbed.files.yaml_in import parse_yaml, parse_yaml_value

BOMB = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12))


@pytest.fixture(params=["libyaml", "python"])
def parser(request, monkeypatch):
    if request.param == "python":
        monkeypatch.delattr(yaml, "CSafeLoader", raising=False)


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("[1e-3, 010, -.5, 20ms, '3', ~, True]", [0.001, 10, -0.5, "20ms", "3", None, True]),
        ("[no, on, '1:30', 2024-01-02, 0x1F]", ["no", "on", "1:30", "2024-01-02", "0x1F"]),
        ("[0,02 s, 0,04 s]", ["0.02 s", "0.04 s"]),
        ("[0,5 ms,12,5 ms]", ["0.5 ms", "12.5 ms"]),
        ("[0,02 s; 0,5 s]", ["0.02 s", "0.5 s"]),
        ("[0,5ms,10ms]", [0, "5ms", "10ms"]),
        ("[[0,1],[0,0], [1,1, 10,10]]", [[0, 1], [0, 0], [1, 1, 10, 10]]),
        ("[[0,05, 0,95], [0,5, 0,5], [1,0; 0,1]]", [[0.05, 0.95], [0.5, 0.5], [[1, 0], [0, 1]]]),
        ("{é: -0,5 ms, b: 0,05}", {"é": "-0,5 ms", "b": "0,05"}),
        ("[0 1; -9.81 1e-3;]", [[0, 1], [-9.81, 0.001]]),
        ("[0, 1;\n 2, 3]", [[0, 1], [2, 3]]),
        ("[[0 1], [2; 3], [1 000], ['1 2', 3]]", [[0, 1], [2, 3], ["1 000"], ["1 2", 3]]),
        ("a: 1:30", {"a": "1:30"}),
        ("a:\n\tb:\t“x y”\n\tc:\u00a0\u22122", {"a": {"b": "x y", "c": -2}}),
        ("a: &x {b: 1, c: 2}\nd: {<<: *x, c: 3}", {"a": {"b": 1, "c": 2}, "d": {"b": 1, "c": 3}}),
        ("---\n1: 2\n...\n", {"1": 2}),
    ],
)
def test_values(parser, text, value):
    assert parse_yaml_value(text) == value


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a: 1\nb: 2\na: 3", r"line 3: the key 'a' is given twice \(first on line 1\)"),
        ("a:\n  b: 1\n\tc: 2", "line 3: indented with a tab"),
        ("a: {min: 0, 5 ms}", "use a decimal point"),
        ("a: [0,5 ms, 10 ms]", "'0,5 ms' could be one value or two"),
        ("a: [1,500 ms]", "decimals or thousands"),
        ('a: "C:\\data\\x.csv"', "forward slashes"),
        ("a: &a [*a]", "no finished anchor"),
        ("a: !!python/name:os.getcwd", "not supported"),
        ("a: 1\n---\na: 2", "second document"),
        ("a: [1, 2\nb: 3", "starts on line 1"),
        ("a: \x07", "control character U\\+0007"),
        pytest.param("[" * 50 + "]" * 50, "limit of 20 levels", id="deep"),
        pytest.param(BOMB, "limit of 200,000 values", id="aliases"),
    ],
)
def test_refusals(parser, text, cause):
    with pytest.raises(InputError, match=cause):
        parse_yaml(text, "file")


def test_lines_and_independent_aliases():
    document = parse_yaml("a: &x\n  b:\n    - 1\n    - {c: 2}\nd: *x\n", "file")
    assert document.line_of(["a", "b", 1, "uniform", "c"]) == 4
    assert document.line_of(["a", "absent"]) == 1
    assert document.line_of(["absent"]) is None
    assert document.data["d"]["b"] is not document.data["a"]["b"]


_WORDS = st.text("abc ", max_size=4)
_LEAVES = st.none() | st.booleans() | st.floats(-1e30, 1e30) | st.integers(-99, 99) | _WORDS


@given(st.recursive(_LEAVES, lambda inner: st.lists(inner) | st.dictionaries(_WORDS, inner)))
def test_json_reads_as_with_the_json_library(value):
    assert parse_yaml(json.dumps([value], indent=1), "file").data == [value]


@settings(max_examples=300)
@given(st.text("a1:-, \n\t[]{}&*!|>'\"#%<?\\", max_size=20))
def test_any_text_gives_a_value_or_a_clear_error(text):
    try:
        assert json.dumps(parse_yaml(text, "file").data)
    except InputError as error:
        assert str(error).startswith("file")
