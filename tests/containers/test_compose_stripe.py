"""The real 27 containers of the checked-in docker-compose.yml."""

import asyncio
import json
import os
import shlex
import socket
import subprocess

import pytest

from emulator import audit
from emulator.report.files.reading import read_report
from tests.cases import ROOT
from tests.command import fetch, line_with, report_of, started
from tests.containers.engine import MONITORING, built_project, call, what_is_missing
from tests.prometheus import alerts_firing, query

pytestmark = [pytest.mark.docker, pytest.mark.timeout(1200), pytest.mark.xdist_group("containers")]


@pytest.fixture(scope="module")
def image(tmp_path_factory):
    if missing := what_is_missing():
        pytest.skip(missing)
    with built_project(tmp_path_factory.mktemp("image")) as project:
        yield project


@pytest.fixture
def compose(image):
    yield image
    ended = image(*MONITORING, "down", "--volumes", check=False)
    # Docker 20.10 can miscount an empty network's endpoints after a container has left it and come back.
    miscounted = "has active endpoints" in ended.stderr
    assert (ended.returncode == 0 or miscounted, len(image.leftovers())) == (True, miscounted), ended.stderr


def few(aps):
    """The arguments of `up` for a shorter stripe, which starts much sooner."""
    return "--no-deps", "harness", "cpu", "radio1", *(f"ap{ap + 1}" for ap in range(aps))


def fetch_run(compose, folder):
    call("docker", "cp", f"{compose.container('harness')}:/runs", folder)
    [run] = (folder / "runs").iterdir()
    return run


def fetch_run_as_documented(compose, folder):
    """The manual's way to the reports, which needs no container of the run."""
    manual = (ROOT / "docs" / "containers.md").read_text(encoding="utf-8")
    [line] = [line for line in manual.splitlines() if line.endswith("| tar -x")]
    assert line in (ROOT / "docker-compose.yml").read_text()
    script = line.replace("docker compose", shlex.join(compose.command))
    subprocess.run(script, shell=True, cwd=folder, env=os.environ | compose.env, check=True, timeout=300)
    [run] = (folder / "runs").iterdir()
    return run


async def test_a_bounded_run_gives_a_local_launch_s_numbers(compose, tmp_path):
    up = await asyncio.to_thread(
        compose,
        "up",
        "--exit-code-from",
        "harness",
        STRIPE_BLOCKS="10",
        STRIPE_ALGO="oslp-alt",
        STRIPE_ARGS="--seed 3 --save-signals",
    )
    assert [line for line in up.stdout.splitlines() if "cannot reach" in line or "joined" in line] == []
    details = json.loads(call("docker", "inspect", *compose("ps", "--all", "--quiet").stdout.split()).stdout)
    assert (len(details), len({container["Image"] for container in details})) == (27, 1)
    run = fetch_run(compose, tmp_path)
    report, local = read_report(run), await report_of(blocks=10, algo="oslp-alt", seed=3, probe=False)
    assert [(link.data_symbols, link.side_symbols) for link in report.links] == [(398_000, 1000)] * 24
    assert (report.check.passed, report.blocks.complete, report.latency.counted_slots) == (True, 10, 2013)
    assert audit(run) == []
    for figure in ("se", "mse_measured"):
        ours, theirs = ([getattr(ue, figure) for ue in r.ues] for r in (report, local))
        assert ours == pytest.approx(theirs, rel=1e-9)


async def test_outward_links_and_the_downlink_cross_between_containers(compose, tmp_path):
    flags = "--aps 3 --precoder tmmse --tau-c 50 --param iterations=2"
    await asyncio.to_thread(
        compose,
        "up",
        "--exit-code-from",
        "harness",
        *few(3),
        STRIPE_BLOCKS="5",
        STRIPE_ALGO="cg",
        STRIPE_ARGS=flags,
    )
    report = read_report(fetch_run(compose, tmp_path))
    assert [link.a_block for link in report.links] == [(1200, 0)] * 6
    assert (report.check.passed, report.downlink.check.passed, report.downlink.blocks.complete) == (
        True,
        True,
        5,
    )


async def test_killed_paused_and_disconnected_containers_are_survived(compose, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = str(free.getsockname()[1])
    up = (*MONITORING, "up", "--detach", *few(4), "prometheus")
    await asyncio.to_thread(compose, *up, STRIPE_ARGS="--no-probe --aps 4", STRIPE_PORT=port)
    prometheus = call("docker", "port", compose.container("prometheus")).stdout.split()[-1]
    harness, ap2, ap3 = map(compose.container, ("harness", "ap2", "ap3"))
    network = f"{compose.name}_default"
    assert call("docker", "exec", ap2, "id", "-u").stdout.strip() == "10001"

    def address(container):
        return json.loads(call("docker", "inspect", container).stdout)[0]["NetworkSettings"]["Networks"][
            network
        ]["IPAddress"]

    async with started("logs", "--follow", harness, program="docker") as log:

        async def after(action, event, aps):
            await asyncio.to_thread(action)
            await line_with(log.stderr, event)
            await line_with(log.stderr, f"delivered by {aps} APs")

        async def until(question):
            async with asyncio.timeout(120):
                while not await asyncio.to_thread(question):
                    await asyncio.sleep(0.5)  # Prometheus announces nothing

        assert f"Dashboard: http://127.0.0.1:{port}/#token=" in await line_with(log.stderr, "Dashboard", 300)
        assert "39,900 symbols a block" in await line_with(log.stderr, "check passed", 300)
        published = call("docker", "port", harness).stdout.split()[-1]
        assert published == f"127.0.0.1:{port}" and prometheus.startswith("127.0.0.1:")
        assert "<title>stripe-emu</title>" in await asyncio.to_thread(fetch, f"http://{published}/")
        assert 'stripe_node_up{node="ap2"} 1' in await asyncio.to_thread(fetch, f"http://{published}/metrics")
        before = address(ap2), address(ap3)
        await after(lambda: compose("kill", "ap2"), "detected  ap2", 3)
        await after(lambda: call("docker", "network", "disconnect", network, ap3), "detected  ap3", 2)
        await until(lambda: "StripeNodeDown" in alerts_firing(prometheus))
        await until(lambda: query(prometheus, "sum(stripe_node_contributing) == 3"))
        active = query(prometheus, "stripe_fault_active == 1")
        assert {labels["target"] for labels, _ in active} == {"ap2", "ap3"}
        # Docker hands out the lowest free address, so in this order the two swap theirs.
        returns = [
            (lambda: compose("start", "ap2"), "rejoined  ap2"),
            (lambda: call("docker", "network", "connect", network, ap3), "rejoined  ap3"),
        ]
        if int(before[0].split(".")[-1]) < int(before[1].split(".")[-1]):
            returns.reverse()
        await after(*returns[0], 3)
        await after(*returns[1], 4)
        assert (address(ap3), address(ap2)) == before
        await after(lambda: call("docker", "pause", ap2), "detected  ap2", 3)
        await after(lambda: call("docker", "unpause", ap2), "rejoined  ap2", 4)
    await asyncio.to_thread(compose, *MONITORING, "down", check=False)
    assert call("docker", "inspect", harness, check=False).returncode != 0
    report = read_report(await asyncio.to_thread(fetch_run_as_documented, compose, tmp_path))
    assert (report.status, report.check.passed, report.blocks.degraded > 0) == ("interrupted", True, True)
    assert [fault.target for fault in report.faults] == ["ap2", "ap3", "ap2"]


async def test_a_ring_of_containers_turns_round_and_back(compose, tmp_path):
    flags = "--topology ring --aps 4 --no-bypass --no-probe --tau-c 50 --precoder mr --fault cut:ap3-ap4@1-12"
    await asyncio.to_thread(compose, "up", "--detach", *few(4), STRIPE_ARGS=flags)
    async with started("logs", "--follow", compose.container("harness"), program="docker") as log:
        await line_with(log.stderr, "4 of 4 APs reach the cpu; ap1 to ap3 have turned round", 300)
        await line_with(log.stderr, "block 12 delivered by 4 APs")
        await asyncio.to_thread(compose, "kill", "ap2")
        await line_with(log.stderr, "3 of 4 APs reach the cpu; ap1 has turned round")
        await line_with(log.stderr, "delivered by 3 APs")
        await asyncio.to_thread(compose, "start", "ap2")
        await line_with(log.stderr, "delivered by 4 APs")
    await asyncio.to_thread(compose, "stop", "harness")
    report = read_report(fetch_run(compose, tmp_path))
    assert report.check.passed and report.downlink.check.passed
    assert report.nodes[0].turned_blocks > report.nodes[2].turned_blocks > 0 == report.nodes[3].turned_blocks


def test_the_harness_ends_with_a_true_status(compose):
    refused = compose(
        "up", "--no-deps", "--exit-code-from", "harness", "harness", STRIPE_ALGO="nonsense", check=False
    )
    assert (refused.returncode, "unknown algorithm" in refused.stdout) == (2, True)


def test_the_image_has_the_kernel_and_no_compiler(image):
    script = "stripe-emu --version; command -v cc gcc"
    output = call("docker", "run", "--rm", "--entrypoint", "sh", image.name, "-c", script, check=False).stdout
    assert output.splitlines()[1:] == ["compiled kernel: in use"]
