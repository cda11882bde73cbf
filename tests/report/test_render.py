from rich.console import Console

from ncs_testbed.report.page import Page, Section, Table, cell_text
from ncs_testbed.report.render import ReportWriter
from ncs_testbed.report.terminal import print_page

PAGE = Page("t", "h", [Section("s", ["Give `a<b>` or `c`.", Table("t", ["x"], [["`d` <i>"]])])])


def test_backticks_become_code_and_the_text_stays_text(tmp_path):
    html = ReportWriter(tmp_path).write(PAGE).read_text()
    assert html.startswith("<!doctype html>")
    assert "Give <code>a&lt;b&gt;</code> or <code>c</code>." in html
    assert "<code>d</code> &lt;i&gt;" in html
    assert "`" not in html


def test_the_terminal_shows_no_backticks(capsys):
    print_page(PAGE, Console())
    assert "Give a<b> or c." in capsys.readouterr().out


def test_a_figure_near_one_shows_on_which_side_it_is():
    figures = (0.99996, 1.00003, 1 + 1e-12, 0.91114)
    assert list(map(cell_text, figures)) == ["0.99996", "1.00003", "1", "0.9111"]
