"""What an open dashboard costs the default stripe, with the browser on the same cores."""

import asyncio
import statistics

from benchmarks.targets import Targets
from emulator import Block, Settings, Stripe
from tests.browser import chromium

_SPELL_S = 15
_PAIRS = 4


async def _first_block_from(stripe: Stripe, time_s: float) -> Block:
    """Return the next block that was settled at or after this time of the run."""
    while True:
        block = await stripe.block()
        if block.settled_s >= time_s:
            return block


async def blocks_per_s(stripe: Stripe) -> float:
    """Return the rate of blocks over a spell that begins now, by the blocks' own times."""
    await stripe.inject("delay:ap1-ap2,ms=0")  # its event marks the present on the run's clock
    await stripe.heal("ap1-ap2")
    begin_s = (await stripe.event("lifted")).time_s + 1
    first = await _first_block_from(stripe, begin_s)
    last = await _first_block_from(stripe, begin_s + _SPELL_S)
    return (last.number - first.number) / (last.settled_s - first.settled_s)


async def measure() -> list[float]:
    """Return the rate with the page open over that with it closed, for each pair of spells."""
    ratios = []
    with chromium() as browser:
        browser.resize(1920, 1080)
        async with Stripe(Settings(dashboard_port=0, blocks=0)) as stripe:
            for _ in range(_PAIRS):
                browser.get("about:blank")
                closed_rate = await blocks_per_s(stripe)
                browser.get(stripe.dashboard_url)
                browser.until("document.getElementById('pipeline').data")
                ratios.append(await blocks_per_s(stripe) / closed_rate)
    return ratios


def main() -> None:
    targets = Targets()
    ratios = asyncio.run(measure())
    figures = f"{statistics.median(ratios):.3f} of the rate (pairs: {min(ratios):.2f} to {max(ratios):.2f})"
    targets.row("with the page open in Chromium", figures, "> 0.9", statistics.median(ratios) > 0.9)
    targets.exit()


if __name__ == "__main__":
    main()
