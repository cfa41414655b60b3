"""The real 26 containers of the checked-in docker-compose.yml."""

import asyncio
import json

import pytest

from emulator import audit
from emulator.report.files.reading import read_report
from tests.command import fetch, line_with, report_of, started
from tests.containers.engine import built_project, call, what_is_missing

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
    image("down", "--volumes")
    assert image.leftovers() == []


def fetch_run(compose, folder):
    call("docker", "cp", f"{compose.container('harness')}:/runs", folder)
    [run] = (folder / "runs").iterdir()
    return run


async def test_a_bounded_run_gives_a_local_launch_s_numbers(compose, tmp_path):
    await asyncio.to_thread(
        compose,
        "up",
        "--exit-code-from",
        "harness",
        STRIPE_BLOCKS="10",
        STRIPE_ALGO="oslp-alt",
        STRIPE_ARGS="--seed 3 --save-signals",
    )
    run = fetch_run(compose, tmp_path)
    report, local = read_report(run), await report_of(blocks=10, algo="oslp-alt", seed=3, probe=False)
    assert [(link.data_symbols, link.side_symbols) for link in report.links] == [(398_000, 1000)] * 24
    assert (report.check.passed, report.blocks.complete, report.latency.counted_slots) == (True, 10, 2013)
    assert audit(run) == []
    for figure in ("se", "mse_measured"):
        ours, theirs = ([getattr(ue, figure) for ue in r.ues] for r in (report, local))
        assert ours == pytest.approx(theirs, rel=1e-9)


async def test_outward_links_and_the_downlink_cross_between_containers(compose, tmp_path):
    flags = "--precoder tmmse --tau-c 50 --param iterations=2"
    await asyncio.to_thread(
        compose, "up", "--exit-code-from", "harness", STRIPE_BLOCKS="5", STRIPE_ALGO="cg", STRIPE_ARGS=flags
    )
    report = read_report(fetch_run(compose, tmp_path))
    assert [link.a_block for link in report.links] == [(1200, 0)] * 48
    assert (report.check.passed, report.downlink.check.passed, report.downlink.blocks.complete) == (
        True,
        True,
        5,
    )


async def test_killed_paused_and_disconnected_containers_are_survived(compose, tmp_path):
    await asyncio.to_thread(compose, "up", "--detach", STRIPE_ARGS="--no-probe")
    harness, ap7, ap9 = map(compose.container, ("harness", "ap7", "ap9"))
    network = f"{compose.name}_default"
    details = json.loads(call("docker", "inspect", *compose("ps", "--quiet").stdout.split()).stdout)
    assert (len(details), len({container["Image"] for container in details})) == (26, 1)
    assert call("docker", "exec", ap7, "id", "-u").stdout.strip() == "10001"

    def address(container):
        return json.loads(call("docker", "inspect", container).stdout)[0]["NetworkSettings"]["Networks"][
            network
        ]["IPAddress"]

    async with started("logs", "--follow", harness, program="docker") as log:

        async def after(action, event, aps):
            await asyncio.to_thread(action)
            await line_with(log.stderr, event)
            await line_with(log.stderr, f"delivered by {aps} APs")

        assert "39,900 symbols a block" in await line_with(log.stderr, "check passed", 300)
        published = call("docker", "port", harness).stdout.split()[-1]
        assert published.startswith("127.0.0.1:")
        assert "<title>stripe-emu</title>" in await asyncio.to_thread(fetch, f"http://{published}/")
        assert 'stripe_node_up{node="ap7"} 1' in await asyncio.to_thread(fetch, f"http://{published}/metrics")
        before = address(ap7), address(ap9)
        await after(lambda: compose("kill", "ap7"), "detected  ap7", 23)
        await after(lambda: call("docker", "network", "disconnect", network, ap9), "detected  ap9", 22)
        # Docker hands out the lowest free address, so in this order the two swap theirs.
        returns = [
            (lambda: compose("start", "ap7"), "rejoined  ap7"),
            (lambda: call("docker", "network", "connect", network, ap9), "rejoined  ap9"),
        ]
        if int(before[0].split(".")[-1]) < int(before[1].split(".")[-1]):
            returns.reverse()
        await after(*returns[0], 23)
        await after(*returns[1], 24)
        assert (address(ap9), address(ap7)) == before
        await after(lambda: call("docker", "pause", ap7), "detected  ap7", 23)
        await after(lambda: call("docker", "unpause", ap7), "rejoined  ap7", 24)
    call("docker", "stop", harness)
    report = read_report(fetch_run(compose, tmp_path))
    assert (report.status, report.check.passed, report.blocks.degraded > 0) == ("interrupted", True, True)
    assert [fault.target for fault in report.faults] == ["ap7", "ap9", "ap7"]


def test_the_harness_ends_with_a_true_status(compose):
    refused = compose(
        "up", "--no-deps", "--exit-code-from", "harness", "harness", STRIPE_ALGO="nonsense", check=False
    )
    assert (refused.returncode, "unknown algorithm" in refused.stdout) == (2, True)
