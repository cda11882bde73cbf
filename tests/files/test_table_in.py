from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ncs_testbed.errors import InputError
from ncs_testbed.files.table_in import parse_table


def delays(text, column="delay"):
    table = parse_table(text, Path("t.csv"))
    return (1e3 * table.seconds(table.find(column), None, "`unit`")).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "n,delay_ms\n1,12.5\n2,1300.25\n",
        "n;Delay (ms)\n1;12,5\n2;1.300,25",
        'sep=;\n"n";"DELAY [ms]";;\n"1";"12,5";;\n;;;\n2;1 300,25;;\n',
        'n,delay/ms\n1,"12,5"\n2,"1300,25"\n',
        'n,delay in ms\n1,1.25e1\n2,"1,300.25"\n',
        "Run 3, lab B\nRate,100\n\nn, host, delayMs\n1, a, 12.5\n\n2, b, 1300.25\n",
        "Wi-Fi test,,\nn,delay,\n,ms,\n1,12.5,\n2,1300.25,\n",
        "# made by a logger\n# n delay(ms)\n1   12.5\n# pause\n2 1300.25\n",
        "n  delay (ms)\n1  12,5\nn  delay (ms)\n2  1300,25\n",
        "n\tdelay ms\n1\t12,5\n2\t1'300,25\n",
        "Measured delays\ndelay (ms)\n12,5\n1300,25\n",
        "n,delay\n1,12.5ms\n2,1.30025 s\n",
        "n,delay (ms)\n-,ms\n1,12.5\n2,1300.25\n",
        "| n | delay_ms |\n|---|---|\n| 1 | 12.5 |\n| 2 | 1300.25 |\n",
        'note,delay_ms\n"two\nlines",12.5\n5" wheel,1300.25\n',
        ",delay_us\n0,12500\n1,1300250\n",
        "n,delay_ms,note\n1,12.5,\n2,1300.25,\n3,1",
    ],
)
def test_every_spelling_gives_the_same_numbers(text):
    assert delays(text) == pytest.approx([12.5, 1300.25])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("delay_ms\n1,250\n2,500\n", "line 2, .* decimals or thousands"),
        ("n;delay_ms\n1;1,5\n2;2.5\n", "line 3, .* another decimal mark"),
        ("n,delay_ms\n1,1\n2,1x\n", "line 3, column 'delay_ms': '1x' is not a number"),
        ("n,delay_ms\n1,1\n2,1e99\n", "too large"),
        ("n,delay_ms\n1,1\n2,1,5\n3,1\n", "line 3: expected 2 cells .* found 3"),
        ("n,delay\n1,1\n", "names no unit"),
        ("n,delay\n1,1 ms\n2,1\n", "line 3, .* names no unit"),
        ("n,delay_ms\n-,s\n1,1\n", "line 2, .* 's' is not a number"),
        ("delay_ms,n\n1,1\n#DIV/0!,2\n", "line 3, .* is not a number"),
        ("delay_ms,delay_us\n1,1\n", "columns 1 and 2 are both named"),
        ("n,dealy\n1,1\n", "did you mean 'dealy'"),
        ("n,delay_ms\n1,1\n2,1\nn,delay_s\n1,1\n", "line 4: another header starts here"),
        ("n,delay_ms\n", "no rows of numbers"),
        pytest.param("1\n" * 1_100_000, "limit of 1,000,000 rows", id="long"),
    ],
)
def test_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        delays(text)


def test_dates_are_seconds():
    text = "at,n\n1970-01-01T00:00:01.5Z,1\n1970-01-01 01:00:02+01:00,2\n"
    assert delays(text, "at") == [1500, 2000]


@settings(max_examples=300)
@given(st.lists(st.sampled_from([*'1,;.\n\n\t "#-|', "a", "ms", "(s)", "nan", "2.5"]), max_size=25))
def test_any_text_gives_a_table_or_a_clear_error(pieces):
    try:
        table = parse_table("".join(pieces), Path("t.csv"))
        assert all(table.numbers(at).size == len(table.lines) for at in range(len(table.titles)))
    except InputError as error:
        assert str(error).startswith("t.csv")
