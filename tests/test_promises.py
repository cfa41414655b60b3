"""What later releases must keep: the public interface, and the reading of what this one stores.

Each folder in tests/stored holds files as a release wrote them. Never write one again; add a folder for a new
release. The promised names are those of tests/stored/interface.json and tests/interface_additions.json, and
the second file may grow but never shrink.
"""

import inspect
import json
import re
import shutil
import typing
from dataclasses import fields, is_dataclass

import emulator
from emulator.cli.commands.launch import command as launch_command
from emulator.report.comparison_row import ComparisonRow
from emulator.report.files.reading import read_view
from emulator.report.files.trace import chrome_trace
from emulator.report.latency import LatencyRow
from emulator.report.page import metrics
from emulator.report.page.content import page_state
from nodes.transport.keys import new_keys, read_keys
from tests.cases import ROOT
from tests.command import all_commands, command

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


async def test_a_stored_sweep_on_a_stored_topology_resumes(tmp_path):
    shutil.copytree(STORED / "sweep", tmp_path, dirs_exist_ok=True)
    flags = "--topology hall.toml --algo oslp,smr --drops 2 --realizations 2 --workers 1 --json --out ."
    outcome = await command("sweep", *flags.split(), cwd=tmp_path)
    assert "2 of 2 drops are done" in outcome.err
    stored = json.loads((STORED / "sweep" / "sweep.json").read_text())["results"]
    assert [row.keys() >= old.keys() for row, old in zip(outcome.report["results"], stored, strict=True)] == [
        True
    ] * 2
    assert [row["se_median"] for row in outcome.report["results"]] == [row["se_median"] for row in stored]


def test_a_key_file_of_version_1_opens(tmp_path):
    harness, ap = new_keys(["ap1"])
    document = {
        "format_version": 1,
        "name": "ap1",
        "secret": ap.secret,
        "trusted": {"harness": harness.public},
    }
    (tmp_path / "ap1.key").write_text(json.dumps(document))
    assert read_keys(tmp_path, "ap1") == ap


def keys_of(hint, prefix=""):
    if not is_dataclass(hint):
        return [key for inner in typing.get_args(hint) for key in keys_of(inner, prefix)]
    hints = typing.get_type_hints(hint)
    return [
        key for f in fields(hint) for key in (prefix + f.name, *keys_of(hints[f.name], f"{prefix}{f.name}."))
    ]


async def interface():
    records = {name: getattr(emulator, name) for name in ("Settings", "Block", "Event", "Report")}
    offered = {
        name: keys_of(kind)
        for name, kind in (records | {"compare.json": ComparisonRow, "latency.json": LatencyRow}).items()
    }
    offered["emulator"] = emulator.__all__
    callables = {
        name: getattr(emulator, name)
        for name in (
            "launch",
            "compare",
            "latency",
            "sweep",
            "reproduce",
            "load",
            "audit",
            "Stripe",
            "Receiver",
            "Program",
            "Precoder",
            "Integers",
            "Channels",
        )
    }
    for kind in (emulator.Stripe, emulator.Receiver, emulator.Program, emulator.Precoder, emulator.Report):
        members = {name: getattr(kind, name) for name in dir(kind) if name[0] != "_"}
        offered[f"{kind.__name__}."] = list(members)
        callables |= {
            f"{kind.__name__}.{name}": member for name, member in members.items() if callable(member)
        }
    for name, function in callables.items():
        offered[f"{name}()"] = [
            f"{at}:{known}" for at, known in enumerate(inspect.signature(function).parameters)
        ]
    for name, known in all_commands().items():
        offered[f"stripe-emu {name}"] = [
            flag for entry in known.params for flag in entry.opts if flag[0] == "-"
        ]
    offered["stripe-emu node"] = sorted(set(re.findall(r"--[a-z]+", (await command("node", "--help")).out)))
    offered["/metrics"] = re.findall(
        r"^# TYPE (\S+)", metrics.exposition(read_view(STORED)).decode(), re.MULTILINE
    )
    return offered


async def test_the_public_interface_is_the_promised_one():
    """A new name goes into tests/interface_additions.json."""
    promised = {}
    for path in (STORED.parent / "interface.json", ROOT / "tests" / "interface_additions.json"):
        for name, words in json.loads(path.read_text()).items():
            promised.setdefault(name, set()).update(words.split())
    assert {name: set(words) for name, words in (await interface()).items()} == promised


def test_every_setting_is_a_flag_of_launch_and_is_documented():
    names = {field.name for field in fields(emulator.Settings)}
    assert names - {"ap_positions", "ue_positions", "payload"} == {
        parameter.name for parameter in launch_command.params
    } - {"as_json", "per_ap"}
    reference = (ROOT / "docs" / "reference.md").read_text(encoding="utf-8")
    assert [name for name in names if f"`{name}`" not in reference] == []
