"""All that an AP receives on the air and control planes is its own. A tap records it at the sockets,
which without shared memory carry the samples too.
"""

import msgpack
import numpy as np
import pytest

from emulator import Settings
from emulator.plan.plan import make_plan
from nodes.transport.messages import ORDERS, Air, Configure, Impair, Ping, Route, Stop, Tune
from tests.cases import WholeRadio, slow
from tests.command import command, sabotage

SEED = 0x1234_5678_9ABC

TAP = """
import os, msgpack, zmq
receive, parts = zmq.Socket.recv, []
def recv(self, *args, **kwargs):
    frame = receive(self, *args, **kwargs)
    if self.type != zmq.PULL:
        parts.append(bytes(frame))
        if not frame.more:
            with open({folder!r} + f"/{{os.getpid()}}.tap", "ab") as tap:
                tap.write(msgpack.packb(parts))
            parts.clear()
    return frame
zmq.Socket.recv = recv
del os.memfd_create
"""


@pytest.mark.parametrize("algo", ["oslp", slow("centralized")])
async def test_an_ap_receives_only_what_is_its_own(tmp_path, algo):
    outcome = await command(
        "launch",
        "--aps",
        3,
        "--tau-c",
        30,
        "--blocks",
        2,
        "--seed",
        SEED,
        "--algo",
        algo,
        "--json",
        "--fault",
        "duplicate:ap1-ap2",
        env=sabotage(tmp_path, TAP.format(folder=str(tmp_path))),
    )
    plan = make_plan(Settings(aps=3, tau_c=30, seed=SEED))
    radio = WholeRadio(plan.scenario, plan.drops, "gaussian")
    for ap, node in enumerate(outcome.report["nodes"][:3]):
        tapped = (tmp_path / f"{node['pid']}.tap").read_bytes()
        assert not any(
            form in tapped for form in (SEED.to_bytes(6), SEED.to_bytes(6, "little"), b"%d" % SEED)
        )
        frames = msgpack.Unpacker()
        frames.feed(tapped)
        heard, briefings = [], []
        for header, *samples in frames:
            if isinstance(order := ORDERS.decode(header), Air):
                assert order.H_hat is None
                heard += samples
            elif samples:
                pytest.fail(f"{order} came with more frames")
            elif isinstance(order, Configure):
                briefings.append(order)
            else:
                assert isinstance(order, Route | Impair | Ping | Stop | Tune)
                assert "array" not in repr(order)
        assert heard == [
            sent.samples[ap].tobytes() for sent in (radio.probe(), radio.block(0), radio.block(1))
        ]
        [briefing] = briefings
        arrays = {key for key in briefing.__slots__ if isinstance(getattr(briefing, key), np.ndarray)}
        assert arrays == ({"p", "pilots", "R"} if algo == "oslp" else {"p", "pilots"})
        assert (briefing.p.shape, briefing.pilots.shape) == ((10,), (10,))
        if algo == "oslp":
            np.testing.assert_array_equal(briefing.R, plan.drop.R[ap])
