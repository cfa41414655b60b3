"""What later releases must keep: the public names, and the reading of what this one stores.

tests/stored/version-1 is a run as format version 1 wrote it. Never write it again;
add a folder for a new version.
"""

import inspect
import json
from dataclasses import fields

import emulator
from emulator.cli.launch import command
from emulator.dashboard.content import page_state
from emulator.reports.reading import read_view
from emulator.reports.trace import chrome_trace
from tests.cases import ROOT

STORED = ROOT / "tests" / "stored" / "version-1"


def holds(new, old):
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    return len(new) == len(old) and all(map(holds, new, old)) if isinstance(old, list) else new == old


def test_a_stored_run_opens_whole():
    view = read_view(STORED)
    assert holds(json.loads(view.report.to_json()), json.loads((STORED / "report.json").read_text()))
    assert all(chart["data"] for chart in page_state(view)["charts"].values())
    assert "kill:ap1@3-8" in chrome_trace(view, STORED / "blocks.csv")
    assert emulator.audit(STORED) == []


def test_the_public_names():
    assert (
        " ".join(emulator.__all__)
        == "Block Event InputError Receiver Report RunError Settings Stripe audit compare launch"
    )
    functions = (emulator.launch, emulator.compare, emulator.audit, emulator.Stripe)
    assert [" ".join(inspect.signature(f).parameters) for f in functions] == [
        "settings",
        "algos settings wires",
        "folder algo",
        "settings",
    ]
    members = [
        " ".join(name for name in dir(kind) if name[0] != "_")
        for kind in (emulator.Stripe, emulator.Receiver)
    ]
    assert members == [
        "block dashboard_url event heal inject pids report wait",
        "finish gain hermitian merge start update",
    ]


def test_every_setting_is_a_flag_of_launch_and_is_documented():
    names = {field.name for field in fields(emulator.Settings)}
    assert names == {parameter.name for parameter in command.params} - {"as_json", "per_ap"}
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in names if f"`{name}`" not in reference] == []
