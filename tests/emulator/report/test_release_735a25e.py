"""What release 735a25e stored and offered still holds. Its folder in tests/stored has a README."""

import csv
import inspect
import json
import re
import shutil
from concurrent.futures import Future
from dataclasses import fields, is_dataclass

import aiohttp
import pytest

from emulator import audit
from emulator.report.comparison import Comparison
from emulator.report.comparison_row import ComparisonRow
from emulator.report.files.reading import read_view
from emulator.report.latency import Latencies, LatencyRow, TimedLatencies
from emulator.report.page.content import page_state
from emulator.report.page.server import Dashboard
from emulator.report.report import Report
from emulator.report.reproduction import ClaimRow, Reproduction
from emulator.report.sweep import Sweep
from emulator.report.sweep_rows import SweepRow
from nodes.transport.addresses import Address
from tests.cases import ROOT
from tests.command import command

RELEASE = ROOT / "tests" / "stored" / "735a25e"
OFFERS = json.loads((RELEASE / "offers.json").read_text())
COMMANDS = {
    line.split()[-1]: line.split()
    for line in re.findall(r"^stripe-emu (.*)$", (RELEASE / "README.md").read_text(), re.MULTILINE)
}
RESULT_CLASSES = (Report, Comparison, Latencies, TimedLatencies, Sweep, Reproduction)
ROW_CLASSES = (ComparisonRow, LatencyRow, SweepRow, ClaimRow)


def key_paths(document, prefix=""):
    """Return every key of a JSON document as a dotted path, in which lists do not count."""
    if isinstance(document, list):
        return {path for entry in document for path in key_paths(entry, prefix)}
    if not isinstance(document, dict):
        return set()
    return {
        path
        for key, value in document.items()
        for path in (prefix + key, *key_paths(value, f"{prefix}{key}."))
    }


def csv_columns(path):
    with path.open(encoding="utf-8", newline="") as file:
        return next(csv.reader(file))


@pytest.mark.parametrize("kind", [*RESULT_CLASSES, *ROW_CLASSES], ids=lambda kind: kind.__name__)
def test_a_result_class_keeps_its_members_and_their_arguments(kind):
    attributes = {field.name for field in fields(kind)} if is_dataclass(kind) else set(vars(kind()))
    for member in OFFERS["classes"][kind.__name__].split():
        name, is_method, arguments = member.rstrip(")").partition("(")
        assert name in {*dir(kind), *attributes}
        if is_method:
            promised = ["self", *filter(None, arguments.split(","))]
            parameters = list(inspect.signature(getattr(kind, name)).parameters.values())
            assert [parameter.name for parameter in parameters[: len(promised)]] == promised
            assert all(parameter.default is not parameter.empty for parameter in parameters[len(promised) :])


@pytest.mark.parametrize("name", ["launch-moving", "launch-drops"])
def test_stored_signals_pass_an_audit(name):
    assert audit(RELEASE / name) == []


@pytest.mark.parametrize("name", OFFERS["charts"])
def test_a_stored_launch_keeps_its_charts(name):
    charts = page_state(read_view(RELEASE / name))["charts"]
    assert [chart for chart in OFFERS["charts"][name] if not charts[chart]["data"]] == []


async def test_the_dashboard_keeps_its_routes_and_the_keys_of_its_state():
    healed = Future()
    healed.set_result(None)
    dashboard = Dashboard(Address("127.0.0.1", 0), {"heal": lambda target: healed})
    view, home = read_view(RELEASE / "launch-downlink"), dashboard.url.rstrip("/")
    try:
        async with aiohttp.ClientSession(headers={"Origin": home}) as session:
            for route in OFFERS["routes"]:
                method, path = route.split()
                dashboard.show(view)
                body = {"heal": "ap1"} if method == "POST" else None
                async with session.request(method, home + path, json=body) as answer:
                    assert answer.status == 200, route
                    if path == "/state":
                        assert (await answer.json()).keys() >= set(OFFERS["state"])
    finally:
        dashboard.close()


def assert_keeps_keys_and_columns(name, folder):
    for stored in (RELEASE / name).glob("*.json"):
        written = json.loads((folder / stored.name).read_text())
        assert key_paths(json.loads(stored.read_text())) <= key_paths(written), stored.name
    for stored in (RELEASE / name).glob("*.csv"):
        promised, written = csv_columns(stored), csv_columns(folder / stored.name)
        assert [column for column in written if column in promised] == promised, stored.name


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "reproduce"])
async def test_the_same_command_still_writes_every_key_and_column(name, tmp_path, blank_pictures):
    shutil.copy(RELEASE / "drops.npy", tmp_path)
    outcome = await command(*COMMANDS[name], cwd=tmp_path)
    assert outcome.status == 0, outcome.err
    assert_keeps_keys_and_columns(name, tmp_path / name)


@pytest.mark.slow
async def test_the_reproduce_command_gives_the_paper_s_claims_and_figures(tmp_path):
    outcome = await command("reproduce", "--drops", 4, "--realizations", 3, "--json", cwd=tmp_path)
    measured = {claim["claim"]: claim["measured"] for claim in outcome.report["claims"]}
    assert outcome.status == 0
    assert f"{measured['fronthaul saved, L=60, K=20']['paper']:.1%}" == "91.7%"
    assert max(measured["emulator − sweep, on the same drops"].values()) < 1e-8
    for name in ("paper", "paper-figures"):
        for form in ("png", "pdf", "csv"):
            assert len(list(tmp_path.glob(f"runs/*/{name}/*.{form}"))) == 7
    [folder] = tmp_path.glob("runs/*")
    assert_keeps_keys_and_columns("reproduce", folder)
