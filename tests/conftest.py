import os
import sys

import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

from tests.warm import BLANK_PICTURES, STARTERS, WarmChild, leave_pictures_blank

AFRESH = {"test_lifecycle", "test_surroundings", "test_radio_workers"}

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _small_products():
    """Beside the other tests' processes, BLAS's threads would mostly wait for each other."""
    with threadpool_limits(1, user_api="blas"):
        yield


@pytest.fixture(autouse=True)
def _warm_children(request, monkeypatch):
    if sys.platform == "linux" and request.path.stem not in AFRESH:
        for name in STARTERS:
            monkeypatch.setattr(f"{name}.start_child", WarmChild)


@pytest.fixture
def blank_pictures(monkeypatch):
    """For a test that reads no picture."""
    monkeypatch.setenv(BLANK_PICTURES, "1")
    leave_pictures_blank(monkeypatch.setattr)


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    """The full suite installs everything, so there a skip hides a broken install."""
    report = yield
    if report.skipped and os.environ.get("STRIPE_EMU_NO_SKIPS"):
        report.outcome, report.longrepr = "failed", f"no test may skip here: {report.longrepr}"
    return report
