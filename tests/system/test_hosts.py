"""Nodes that are started by hand, each on an address of its own, with and without keys."""

import asyncio
import json
import signal
import sys
from contextlib import AsyncExitStack, suppress

import msgpack
import psutil
import pytest
import zmq

from emulator import RunError, Settings, Stripe, audit
from nodes.transport.fronthaul import wire
from nodes.transport.keys import new_keys, read_keys
from nodes.transport.messages import NOTICES, PROTOCOL, Hello
from tests.cases import ROOT
from tests.command import (
    COMMAND,
    command,
    finish,
    free_harness_address,
    line_with,
    report_of,
    started,
    survivors,
)

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs the addresses 127.0.0.x")

NODE = f"{COMMAND}-node"
NAMES = ("ap1", "ap2", "cpu")
TINY = {"aps": 2, "tau_c": 30, "ues": 3}


@pytest.fixture
def harness():
    return free_harness_address("127.0.0.9")


@pytest.fixture
def keys(tmp_path):
    for made in new_keys(list(NAMES)):
        (tmp_path / f"{made.name}.key").write_text(made.to_json())
    return tmp_path


@pytest.fixture
async def node(harness):
    async with AsyncExitStack() as running:

        async def start(name, *flags):
            listen = f"127.0.0.{10 + (NAMES.index(name) if name in NAMES else 5)}"
            arguments = (name, "--harness", harness, "--listen", listen, *flags)
            return await running.enter_async_context(started(*arguments, program=NODE))

        yield start


@pytest.mark.slow
async def test_nodes_start_first_and_give_a_local_launch_s_numbers(node, harness):
    nodes = [await node(name) for name in NAMES]
    assert f"ap1: cannot reach the harness at {harness}" in await line_with(nodes[0].stderr, "still trying")
    across, local = await report_of(**TINY, blocks=5, listen=harness), await report_of(**TINY, blocks=5)
    assert (across.ues, across.links, across.latency) == (local.ues, local.links, local.latency)
    assert [(await finish(process)).status for process in nodes] == [0, 0, 0]


async def test_outward_links_work_across_hosts_under_keys(node, harness, keys):
    for name in NAMES:
        await node(name, "--keys", keys, "--precoder", precoder := f"{ROOT}/examples/my_precoder.py:Greedy")
    settings = TINY | {"blocks": 5, "algo": "cg", "params": {"iterations": 3}, "precoder": precoder}
    across, local = await report_of(**settings, listen=harness, keys=keys), await report_of(**settings)
    assert (across.ues, across.links, across.latency) == (local.ues, local.links, local.latency)
    assert across.downlink == local.downlink


@pytest.mark.slow
async def test_every_kind_of_failure_is_injected_across_hosts_under_keys(node, harness, keys):
    nodes = [await node(name, "--keys", keys) for name in NAMES]
    faults = ["kill:ap1@5-20", "freeze:ap2@25-40", "cut:ap1-ap2@45-60", "kill:cpu@65-70", "freeze:ap1@75"]
    report = await report_of(
        **TINY,
        blocks=90,
        listen=harness,
        keys=keys,
        faults=faults,
        out=keys / "run",
        save_signals=True,
    )
    assert report.config.encrypted and audit(keys / "run") == []
    assert [(fault.spec, fault.detected_s is not None) for fault in report.faults] == [
        (f, True) for f in faults
    ]
    assert report.blocks.complete == 25
    outcomes = [await finish(process) for process in nodes]
    assert [outcome.status for outcome in outcomes] == [0, 0, 0]
    assert "ap1: cannot reach ap2 at 127.0.0.11:" in outcomes[0].err


@pytest.mark.slow
async def test_a_node_rejoins_from_another_address_and_leaves_no_child(node, harness):
    first, *_ = [await node(name) for name in NAMES]
    async with Stripe(Settings(**TINY, blocks=0, listen=harness)) as stripe:
        family = psutil.Process(first.pid).children()
        first.send_signal(signal.SIGKILL)
        await stripe.block("degraded")
        assert await asyncio.to_thread(survivors, family) == []
        await node("ap1", "--listen", "127.0.0.77")
        await stripe.block("complete")
        stranger = await finish(await node("ap3"))
    assert (stranger.status, "this run has only ap1 to ap2 and cpu" in stranger.err) == (1, True)


def intruder(context, kind, address, keys, server_key, identity=b""):
    """A socket with the given keys, or none, and its monitor of the handshake."""
    peer = context.socket(kind)
    if identity:
        peer.routing_id = identity
    if keys is not None:
        peer.curve_secretkey, peer.curve_publickey = keys.secret.encode(), keys.public.encode()
        peer.curve_serverkey = server_key.encode()
    return (
        peer,
        peer.get_monitor_socket(zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED),
        f"tcp://{address}",
    )


async def admitted(peer, monitor, address, frames):
    peer.connect(address)
    with suppress(zmq.Again):  # it has been turned away already
        peer.send_multipart(frames, zmq.DONTWAIT)
    assert await asyncio.to_thread(monitor.poll, 30_000)
    return int.from_bytes(monitor.recv_multipart()[0][:2], sys.byteorder) == zmq.EVENT_HANDSHAKE_SUCCEEDED


async def test_a_wrong_key_or_none_can_neither_join_nor_send(node, harness, keys):
    """The intruders know every public key and address. With ap2's true key the same probes get in."""
    nodes = [await node(name, "--keys", keys / f"{name}.key") for name in NAMES]
    public = read_keys(keys, "harness").trusted | read_keys(keys, "ap1").trusted
    host, port = harness.split(":")
    hello = [NOTICES.encode(Hello(PROTOCOL, 1))]
    as_ap1, as_ap2 = (wire.encode(ap, [wire.Message(b"else", 1, 0.0, 0, 0, 0, None)])[0] for ap in (0, 1))
    context, opened = zmq.Context(), []
    try:
        async with Stripe(Settings(**TINY, blocks=0, pace=50, listen=harness, keys=keys)) as stripe:
            cpu = (await line_with(nodes[2].stderr, "listens at")).split()[-1]
            for held, welcome in ((None, False), (new_keys([])[0], False), (read_keys(keys, "ap2"), True)):
                doors = [
                    (zmq.DEALER, harness, "harness", b"ap1/x", hello),
                    (zmq.DEALER, f"{host}:{int(port) + 1}", "harness", b"ap1/x", [b""]),
                    (zmq.PUSH, cpu, "cpu", b"", as_ap1),
                    (zmq.PUSH, cpu, "cpu", b"", as_ap2),
                ]
                for kind, address, server, identity, frames in doors:
                    door = intruder(context, kind, address, held, public[server], identity)
                    assert await admitted(*door, frames) == welcome
                    opened.append(door)
            sent = (await stripe.block()).number
            while (await stripe.block()).number < sent + 50:
                pass
    finally:
        context.destroy(linger=0)
    report = stripe.report
    assert (report.events, report.blocks.complete) == ((), report.blocks.sent)
    assert [(link.src, link.irregular.stale) for link in report.links] == [("ap1", 0), ("ap2", 1)]


@pytest.mark.slow
async def test_a_node_with_a_foreign_key_says_so_and_the_harness_names_it(node, harness, keys):
    foreign = json.loads((keys / "ap1.key").read_text()) | {"secret": new_keys([])[0].secret}
    (keys / "ap1.key").write_text(json.dumps(foreign))
    nodes = [await node(name, "--keys", keys) for name in NAMES]
    outcome = await command("launch", "--aps", 2, "--listen", harness, "--keys", keys, "--timeout-s", 15)
    assert (outcome.status, "ap1 did not join within 15 s" in outcome.err) == (1, True)
    assert "with the same keys?" in await line_with(nodes[0].stderr, "cannot reach")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("launch", "--listen", "0.0.0.0"), "add --keys"),
        (("node", "ap1", "--harness", "localhost", "--listen", "0.0.0.0"), "add --keys"),
        (("node", "ap1", "--harness", "localhost", "--keys", "ap2.key"), "holds the key of 'ap2'"),
        (("launch", "--listen", "localhost", "--keys", "."), "has no key for ap3"),
        (("keys", "."), "already holds keys"),
    ],
)
async def test_an_unsafe_or_wrong_setup_is_refused(keys, arguments, complaint):
    outcome = await command(*arguments, cwd=keys)
    assert (outcome.status, complaint in outcome.err) == (2, True)


async def test_key_files_are_private_and_hold_one_secret_each(tmp_path):
    await command("keys", tmp_path / "keys", "--aps", 2)
    files = sorted((tmp_path / "keys").iterdir())
    assert [(path.stem, path.stat().st_mode & 0o777) for path in files] == [
        (n, 0o600) for n in (*NAMES, "harness", "radio1")
    ]
    for path in files:
        secret = json.dumps(read_keys(path, path.stem).secret)
        assert [other for other in files if secret in other.read_text()] == [path]


async def test_a_newcomer_with_a_name_in_use_is_refused_and_the_run_goes_on(node, harness):
    for name in NAMES:
        await node(name)
    async with Stripe(Settings(**TINY, blocks=0, pace=50, listen=harness)) as stripe:
        pids = stripe.pids
        twin, broken = await finish(await node("ap1")), await finish(await node("ap2", "--algo", "none.py:X"))
        await stripe.event("refused", "ap1")
        await stripe.inject("duplicate:ap1-ap2")
        later = (await stripe.event("injected")).block + 20
        while (await stripe.block()).number < later:
            pass
        assert stripe.pids == pids
    assert (twin.status, broken.status, "already running under this name" in twin.err) == (1, 1, True)
    assert stripe.report.blocks.complete == stripe.report.blocks.sent


@pytest.mark.slow
async def test_a_node_with_another_version_of_the_receiver_is_refused(node, harness, tmp_path):
    source = (ROOT / "examples" / "my_receiver.py").read_text().replace("1 / self.p", "W / self.p")
    for folder, weight in (("right", 1), ("copy", 1), ("wrong", 2)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "mine.py").write_text(source + "from tuning import W")
        (tmp_path / folder / "tuning.py").write_text(f"W = {weight}")
    right, copy, wrong = (f"{tmp_path}/{folder}/mine.py:MyReceiver" for folder in ("right", "copy", "wrong"))
    async with started(
        "launch", "--aps", 2, "--blocks", 3, "--listen", harness, "--algo", right, "--json"
    ) as run:
        refused = [await finish(await node("ap1", *flags)) for flags in (("--algo", wrong), ())]
        for name in NAMES:
            await node(name, "--algo", copy)
        outcome = await finish(run)
    assert (
        "another version of the receiver" in refused[0].err
        and "start this node with --algo" in refused[1].err
    )
    assert (outcome.status, [event["kind"] for event in outcome.report["events"]]) == (0, ["refused"] * 2)


@pytest.mark.slow
async def test_a_node_of_the_first_release_is_told_why_it_is_refused(harness):
    with zmq.Context() as context, context.socket(zmq.DEALER) as old:
        old.routing_id, old.linger = b"ap1/x", 0
        old.connect(f"tcp://{harness}")
        old.send(msgpack.packb(["Hello", [1, 77]]))
        async with started("launch", "--aps", 1, "--listen", harness):
            assert await asyncio.to_thread(old.poll, 60_000) and b"another release" in old.recv()


async def test_a_radio_worker_elsewhere_gives_the_same_numbers_and_its_end_ends_the_run(
    node, harness, tmp_path
):
    await command("keys", tmp_path, "--aps", 2)
    *_, radio = [await node(name, "--keys", tmp_path) for name in (*NAMES, "radio1")]
    with pytest.raises(RunError, match="radio1 went down") as failure:  # noqa: PT012
        async with Stripe(
            Settings(**TINY, blocks=0, listen=harness, keys=tmp_path, remote_radios=True)
        ) as stripe:
            first = await stripe.block()
            radio.kill()
            await stripe.event("lifted")
    assert failure.value.report.check.passed and failure.value.report.radios[0].pid == radio.pid
    async with Stripe(Settings(**TINY, blocks=1)) as local:
        assert ((await local.block()).s_hat == first.s_hat).all()
