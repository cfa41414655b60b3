import io
import sys

import pytest

from emulator import Settings
from emulator.cli.console import TerminalProgress
from emulator.plan.plan import make_plan


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("in_process", [False, True])
def test_the_bar_is_off_in_a_run_that_a_debugger_may_stop(monkeypatch, in_process):
    monkeypatch.setattr(sys, "stderr", Terminal())
    progress = TerminalProgress()
    with progress.bar:
        progress.follow(make_plan(Settings(aps=2, in_process=in_process))).phase("streaming")
        assert progress.bar.live.is_started is not in_process
