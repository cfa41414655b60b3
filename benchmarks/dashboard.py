"""What an open dashboard costs the default stripe, with the browser on the same cores."""

import asyncio
import statistics

from benchmarks.targets import Targets
from emulator import Settings, Stripe
from tests.browser import chromium

_SPELL_S = 15
_PAIRS = 4


async def blocks_per_s(stripe: Stripe) -> float:
    """Over a spell that begins now, by the blocks' own times."""
    await stripe.inject("delay:ap1-ap2,ms=0")  # its event marks the present on the run's clock
    await stripe.heal("ap1-ap2")
    begin_s = (await stripe.event("lifted")).time_s + 1
    while (first := await stripe.block()).settled_s < begin_s:
        pass
    while (last := await stripe.block()).settled_s < begin_s + _SPELL_S:
        pass
    return (last.number - first.number) / (last.settled_s - first.settled_s)


async def measure() -> list[float]:
    ratios = []
    with chromium() as browser:
        browser.resize(1920, 1080)
        async with Stripe(Settings(dashboard_port=0, blocks=0)) as stripe:
            for _ in range(_PAIRS):
                browser.get("about:blank")
                closed = await blocks_per_s(stripe)
                browser.get(stripe.dashboard_url)
                browser.until("document.getElementById('pipeline').data")
                ratios.append(await blocks_per_s(stripe) / closed)
    return ratios


def main() -> None:
    targets, ratios = Targets(), asyncio.run(measure())
    shown = f"{statistics.median(ratios):.3f} of the rate (pairs: {min(ratios):.2f} to {max(ratios):.2f})"
    targets.row("with the page open in Chromium", shown, "> 0.9", statistics.median(ratios) > 0.9)
    targets.exit()


if __name__ == "__main__":
    main()
