"""Fault tests of your own, with pytest-asyncio: pytest examples/test_my_stripe.py"""

import pytest

from emulator import Settings, Stripe, audit


@pytest.mark.asyncio
async def test_the_stripe_outlives_an_ap():
    async with Stripe(Settings(aps=6, tau_c=100, blocks=0)) as stripe:
        await stripe.block("complete")

        await stripe.inject("kill:ap3")
        await stripe.event("detected", "ap3")
        block = await stripe.block("degraded")
        assert block.contributors == ("ap1", "ap2", "ap4", "ap5", "ap6")

        await stripe.heal("ap3")
        await stripe.block("complete")

    assert stripe.report.check.passed
    assert stripe.report.blocks.lost <= 8


@pytest.mark.asyncio
async def test_a_lossy_link_never_gives_a_wrong_block(tmp_path):
    settings = Settings(
        aps=4, tau_c=100, blocks=50, faults=["corrupt:ap2-ap3,p=0.2"], out=tmp_path, save_signals=True
    )
    async with Stripe(settings) as stripe:
        report = await stripe.wait()

    assert report.blocks.lost == report.links[1].irregular.corrupt > 0
    assert audit(tmp_path) == []
