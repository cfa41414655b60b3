"""Fault tests of your own: pytest examples/test_my_stripe.py

stripe-emu brings the fixture `stripe` with it. A test that fails prints the stripe's events.
"""

import pytest

from emulator import Settings, audit


@pytest.mark.stripe(aps=6, tau_c=100)
def test_the_stripe_outlives_an_ap(stripe):
    stripe.inject("kill:ap3")
    assert stripe.block("degraded").contributors == ("ap1", "ap2", "ap4", "ap5", "ap6")
    stripe.heal("ap3")
    assert "ap3" in stripe.block("complete").contributors


class TestALossyLink:
    @pytest.fixture
    def stripe_settings(self, tmp_path):
        return Settings(aps=4, tau_c=100, blocks=50, out=tmp_path, save_signals=True)

    @pytest.mark.stripe(faults=["corrupt:ap2-ap3,p=0.2"])
    def test_it_never_gives_a_wrong_block(self, stripe, tmp_path):
        report = stripe.wait()
        assert report.blocks.lost == report.links[1].irregular.corrupt > 0
        assert audit(tmp_path) == []
