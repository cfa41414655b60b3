"""stripe-emu's pytest plug-in: the fixture `stripe`, and its events in the report of a failed test.

pytest loads this file in every project of an environment. So it is installed as the module
`stripe_emu_pytest`, which no project's own `emulator` can hide, and imports the emulator only for a test that
asks for a stripe.
"""

from __future__ import annotations

import inspect
from collections.abc import Generator, Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from emulator import Settings
    from emulator.testing.fixture import StripeFixture

_SECTION = "stripe events"


def pytest_configure(config: pytest.Config) -> None:
    """Declare the mark."""
    config.addinivalue_line("markers", "stripe(**settings): the Settings of the fixture `stripe`, as aps=6")


@pytest.fixture
def stripe_settings() -> Settings:
    """The settings of `stripe`, before those of the test's marks. Override it to use other fixtures."""
    from emulator import Settings

    return Settings()


@pytest.fixture
def stripe(request: pytest.FixtureRequest, stripe_settings: Settings) -> Iterator[StripeFixture]:
    """A running radio stripe to break. Set it up with `@pytest.mark.stripe(aps=6)`.

    It has the methods of `emulator.Stripe`, which an `async def` test awaits and a plain test just calls.
    """
    __tracebackhide__ = True
    from emulator import InputError, RunError
    from emulator.testing.fixture import StripeFixture, marked_settings

    try:
        settings = marked_settings(stripe_settings, list(request.node.iter_markers("stripe")))
        fixture = StripeFixture(settings, awaited=inspect.iscoroutinefunction(request.function))
        request.node.stripe_emu_fixture = fixture
        with fixture:
            yield fixture
    except (InputError, RunError) as error:
        raise pytest.fail.Exception(f"stripe: {error}", pytrace=False) from None


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: Any) -> Generator[None, Any, None]:
    """Add the stripe's events to the report of a failure."""
    report = (yield).get_result()
    if report.failed and hasattr(item, "stripe_emu_fixture"):
        report.sections.append((_SECTION, item.stripe_emu_fixture.events_text()))
    if report.when == "teardown":
        vars(item).pop("stripe_emu_fixture", None)  # it holds the unread blocks, and pytest keeps every item
