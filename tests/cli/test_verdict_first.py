"""The report has the verdict before the search for advice starts, and lists what was changed."""

import pytest

from ncs_testbed.studies.advice import advise as advice_module


def test_the_report_is_there_while_advice_is_sought(ncs, integrator, tmp_path, monkeypatch):
    report, seen, search = tmp_path / "out" / "report.html", [], advice_module.advise

    def advise(*arguments, **options):
        seen.append(report.read_text(encoding="utf-8"))
        return search(*arguments, **options)

    monkeypatch.setattr(advice_module, "advise", advise)
    assert ncs("stability", integrator, "--advice", "--out", report.parent).status == 0
    (early,), final = seen, report.read_text(encoding="utf-8")
    for html in (early, final):
        assert '<p class="headline stable">Stable' in html
        assert "data:image/png;base64,iVBOR" in html
    for sign in ('http-equiv="refresh"', "had not ended"):
        assert (sign in early, sign in final) == (True, False)
    assert {path.name for path in report.parent.iterdir()} == {"data", "report.html", "result.json"}


def test_an_interrupted_search_leaves_a_finished_report(ncs, integrator, tmp_path, monkeypatch):
    def advise(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(advice_module, "advise", advise)
    assert ncs("stability", integrator, "--advice", "--out", "out").status != 0
    html = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "was cut short" in html
    assert "refresh" not in html


@pytest.mark.parametrize("command", [("stability", "--no-advice"), ("simulate", "--runs=3")])
def test_a_report_lists_the_changes_as_typed(ncs, integrator, tmp_path, command):
    ncs(*command, integrator, "--out", "out", "--seed", 0, "--set", "name=<b> & co")
    html = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "<code>--seed 0</code> <code>--set &#39;name=&lt;b&gt; &amp; co&#39;</code>" in html
