"""A node that advertises an address at which nobody listens is named, with that address."""

import socket
import sys
from contextlib import AsyncExitStack

import pytest

from tests.command import COMMAND, finish, line_with, started

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(sys.platform != "linux", reason="needs the addresses 127.0.0.x"),
]

STRIPE = ("--aps", 2, "--ues", 2, "--tau-c", 20, "--blocks", 3, "--json")


@pytest.fixture
def deaf_address():
    """An address that this test holds, and at which it takes no connection."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.21", 0))
        yield "{}:{}".format(*holder.getsockname())


@pytest.fixture
async def launch_with(deaf_address):
    """Start a harness and its nodes, of which one advertises the deaf address, and give the harness."""
    async with AsyncExitStack() as running:

        async def start(culprit, *flags):
            harness = await running.enter_async_context(
                started("launch", *STRIPE, "--listen", "127.0.0.20:0", "--remote-radios", *flags)
            )
            address = (await line_with(harness.stderr, "Listening for")).split()[-1]
            for name in ("ap1", "ap2", "cpu", "radio1"):
                wrong = ("--advertise", deaf_address) if name == culprit else ()
                await running.enter_async_context(
                    started(name, "--harness", address, *wrong, program=f"{COMMAND}-node")
                )
            return harness

        yield start


@pytest.mark.parametrize(
    ("sender", "culprit", "flags", "status"),
    [("ap1", "ap2", ["--no-probe"], 1), ("ap2", "cpu", [], 1), ("ap1", "ap2", [], 0)],
    ids=["every block in flight is lost", "nothing reaches the cpu", "a shorter stripe goes on"],
)
async def test_a_node_s_address(launch_with, deaf_address, sender, culprit, flags, status):
    outcome = await finish(await launch_with(culprit, *flags))
    advice = f"{sender} cannot reach {culprit} at {deaf_address}; check --advertise and --listen of {culprit}"
    assert outcome.status == status
    assert advice in (outcome.report["error"] or outcome.report["warnings"][-1])
    assert "raise --blocks" not in outcome.err


async def test_a_radio_worker_s_address(launch_with, deaf_address):
    harness = await launch_with("radio1", "--timeout-s", 600)
    await line_with(harness.stderr, f"cannot reach radio1 at {deaf_address}; check --advertise")
