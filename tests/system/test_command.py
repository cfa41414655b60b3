"""What the command prints and writes."""

import csv
import json
import os
import pty
import re

import numpy as np
import pytest

from emulator import InputError, Settings, Stripe, compare
from emulator.report.files.reading import read_report
from emulator.scenario.topology import shipped
from tests.cases import ROOT
from tests.command import COMMAND, SMALL, command, report_of

EXAMPLE = f"{ROOT}/examples/my_receiver.py:MyReceiver"


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("settings", [{}, {"algo": "centralized", "ues": 30}])
async def test_the_summary_fits_one_screen(settings):
    lines = str(await report_of(blocks=1, probe=False, **settings)).splitlines()
    assert len(lines) < 24
    assert max(map(len, lines)) <= 80


def test_a_terminal_shows_a_progress_bar():
    shown = []
    pid, terminal = pty.fork()
    if pid == 0:
        os.execve(COMMAND, [COMMAND, "launch", *SMALL], os.environ | {"TERM": "xterm"})
    with open(terminal, "rb", buffering=0) as screen, pytest.raises(OSError):  # noqa: PT011, PT012
        while True:
            shown.append(screen.read(4096))
    assert os.waitpid(pid, 0)[1] == 0
    assert re.search(r"oslp: blocks.*6/6.*Table I", b"".join(shown).decode(), re.DOTALL)


@pytest.mark.parametrize("flags", [("--aps", "0"), ("--power-mw", "nan"), ("--algo", "x"), ("--aps", "many")])
async def test_bad_input_exits_with_2(flags):
    outcome = await command("launch", "--json", *flags)
    assert (outcome.status, outcome.out, "Error: " in outcome.err) == (2, "", True)


async def test_out_writes_the_report_the_tables_and_the_signals(tmp_path):
    outcome = await command("launch", *SMALL, "--json", "--out", tmp_path / "a" / "b", "--save-signals")
    out, report = tmp_path / "a" / "b", outcome.report
    assert json.loads(read_report(out).to_json()) == report
    assert [float(row["se"]) for row in rows(out / "ues.csv")] == [ue["se"] for ue in report["ues"]]
    assert [int(row["bytes"]) for row in rows(out / "links.csv")] == [
        link["bytes"] for link in report["links"]
    ]
    assert [row["status"] for row in rows(out / "blocks.csv")] == ["complete"] * 6
    assert len(rows(out / "stages.csv")) == 4 * 3
    with np.load(out / "signals.npz") as saved:
        assert {key: saved[key].shape for key in saved} == {
            "format_version": (),
            "H_hat": (6, 4, 4, 3),
            "Sigma": (4, 4, 4),
            "p": (3,),
            "y": (6, 4, 4, 37),
            "s": (6, 3, 37),
            "s_hat": (6, 3, 37),
            "contributors": (6, 4),
        }
        measured = (np.abs(saved["s_hat"] - saved["s"]) ** 2).mean(axis=(0, 2))
    assert measured == pytest.approx([ue["mse_measured"] for ue in report["ues"]])


@pytest.mark.slow
async def test_a_run_is_replaced_only_on_request_and_then_wholly(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    await command("launch", *SMALL, "--out", tmp_path, "--save-signals")
    before = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    foreign = await command("compare", *SMALL, "--out", tmp_path, "--overwrite")
    assert (foreign.status, "results of `stripe-emu launch`" in foreign.err) == (2, True)
    refused = await command("launch", *SMALL, "--out", tmp_path)
    assert (refused.status, "--overwrite" in refused.err) == (2, True)
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == before
    await command("launch", *SMALL, "--out", tmp_path, "--overwrite", "--seed", 5)
    assert read_report(tmp_path).config.seed == 5
    assert {path.name for path in tmp_path.iterdir()} == before.keys() - {"signals.npz"}


async def test_two_runs_cannot_share_a_folder(tmp_path):
    async with Stripe(Settings(aps=1, tau_c=20, blocks=0, out=tmp_path)) as stripe:
        await stripe.block()
        with pytest.raises(InputError, match="another run is writing"):
            await report_of(aps=1, out=tmp_path, overwrite=True)


@pytest.mark.slow
async def test_a_stripe_s_name_stays_text(tmp_path):
    text = shipped()["paper"].read_text(encoding="utf-8").replace('"wall"', r'"=1+1 $x_$ \u001b[2J"')
    (tmp_path / "hall.toml").write_text(text, encoding="utf-8")
    await command("launch", *SMALL, "--in-process", "--topology", "hall.toml", "--out", "run", cwd=tmp_path)
    assert rows(tmp_path / "run" / "stages.csv")[0]["stripe"].startswith("'=1+1")
    assert r"\x1b[2J" in (await command("topology", "validate", "hall.toml", cwd=tmp_path)).out
    assert (await command("topology", "draw", "hall.toml", cwd=tmp_path)).status == 0


@pytest.mark.slow
async def test_topology_lists_copies_validates_and_draws(tmp_path):
    listed = await command("topology")
    assert [line.split()[0] for line in listed.out.splitlines()[1:]] == list(shipped())
    assert (await command("topology", "copy", "tree", cwd=tmp_path)).status == 0
    assert (await command("topology", "copy", "tree", cwd=tmp_path)).status == 2
    assert "is valid: 24 APs" in (await command("topology", "validate", "tree.toml", cwd=tmp_path)).out
    await command("topology", "draw", "tree.toml", "plan.pdf", cwd=tmp_path)
    assert (tmp_path / "plan.pdf").read_bytes().startswith(b"%PDF")


@pytest.mark.slow
async def test_compare_runs_receivers_on_the_same_channels(tmp_path):
    outcome = await command("compare", *SMALL, "--algo", f"oslp,centralized,smr,{EXAMPLE}", "--out", tmp_path)
    oslp, centralized, smr, own = rows(tmp_path / "compare.csv")
    assert float(oslp["mse_measured"]) == pytest.approx(float(centralized["mse_measured"]), rel=1e-9)
    assert float(oslp["se_mean"]) > float(smr["se_mean"])
    assert [float(row["symbols"]) for row in (oslp, centralized, own)] == [222 + 9, 1280, 222 + 3]
    assert re.search(r"^smr +[\d.]+ +[\d.]+ +\S+ +225 +40 +passed$", outcome.out, re.MULTILINE)


async def test_compare_leaves_out_only_what_was_not_asked_for_by_name():
    small = ("compare", "--topology", "two-stripes", *SMALL, "--json", "--in-process")
    outcome = await command(*small)
    assert "Leaving out nlmmse" in outcome.err
    assert len(outcome.report["results"]) == 5
    assert (await command(*small, "--algo", "oslp,nlmmse")).status == 2


def test_compare_from_python():
    reports = compare(["oslp", "nlmmse"], Settings(aps=3, tau_c=30, blocks=2, in_process=True))
    assert [report.config.algo for report in reports] == ["oslp", "nlmmse"]


async def test_compare_shows_lost_blocks():
    outcome = await command("compare", *SMALL, "--algo", "oslp", "--fault", "drop:ap1-ap2@1-3", "--no-probe")
    assert re.search(r"lost\n.*\noslp .* 2  passed\n\n.*Means leave out the lost blocks", outcome.out)
