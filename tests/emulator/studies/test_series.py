import threading
from types import SimpleNamespace

import pytest

from emulator import RunError
from emulator.studies import series


def outcomes(monkeypatch, script, past_failures):
    """Each step of the script is "fine", "fails", "never starts" or "interrupted" before its first block."""
    stopping = threading.Event()

    def run_to_end(step, *_):
        report = SimpleNamespace(
            step=step,
            status="finished" if step == "fine" else "failed",
            blocks=SimpleNamespace(sent=int(step != "interrupted")),
        )
        if step == "fine":
            return report
        if step == "interrupted":
            stopping.set()
        raise RunError(step, None if step == "never starts" else report)

    monkeypatch.setattr(series, "run_to_end", run_to_end)
    runs = series.run_series(
        dict(zip("abcd", script, strict=False)), print, stopping, past_failures=past_failures
    )
    return [report.step for report in runs.reports], list(map(str, runs.failures)), runs.status


@pytest.mark.parametrize(
    ("script", "past_failures", "reported", "failures"),
    [
        (["fails", "fine"], True, ["fails", "fine"], ["a: fails"]),
        (["fine", "fails", "fine"], False, ["fine", "fails"], ["b: fails"]),
        (["fine", "never starts", "fine"], True, ["fine"], ["b: never starts"]),
        (["fine", "fails", "interrupted", "fine"], True, ["fine", "fails"], ["b: fails"]),
    ],
)
def test_a_failure_is_named_and_an_interrupt_is_none(monkeypatch, script, past_failures, reported, failures):
    assert outcomes(monkeypatch, script, past_failures) == (reported, failures, "failed")


def test_a_series_that_is_cut_short_says_so(monkeypatch):
    assert outcomes(monkeypatch, ["fine", "fine"], True) == (["fine", "fine"], [], "finished")
    assert outcomes(monkeypatch, ["fine", "interrupted"], True) == (["fine"], [], "interrupted")


@pytest.mark.parametrize("first", ["never starts", "interrupted"])
def test_a_series_without_any_report_raises(monkeypatch, first):
    with pytest.raises(RunError, match=first):
        outcomes(monkeypatch, [first, "fine"], True)
