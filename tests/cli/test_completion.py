from pathlib import Path

import pytest


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("ncs stab", ["stability"]),
        ("ncs run --wat", ["--watch"]),
        ("ncs stability pen", ["pendulum", "penguin.yaml"]),
        ("ncs run --compensator 3", ["3sfsp"]),
    ],
)
def test_bash_is_offered_commands_options_and_names(ncs, monkeypatch, typed, offered):
    Path("penguin.yaml").touch()
    monkeypatch.setenv("_NCS_COMPLETE", "complete_bash")
    monkeypatch.setenv("COMP_WORDS", typed)
    monkeypatch.setenv("COMP_CWORD", str(typed.count(" ")))
    assert ncs().out.split() == offered
