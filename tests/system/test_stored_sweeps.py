"""A sweep that an earlier release stored resumes, and never mixes its values with corrected ones."""

import json
import shutil
from dataclasses import replace

import pytest

from emulator import InputError, Settings, sweep
from tests.cases import ROOT

pytestmark = pytest.mark.usefixtures("blank_pictures")

STORED = ROOT / "tests" / "stored" / "735a25e"
SMALL = Settings(aps=3, ues=2, antennas=2, tau_c=40)
SENDING = {
    "sweep-bits": {"algo": ["oslp"], "modulation": ["16qam"]},
    "sweep-wires": {"algo": ["oslp"], "modulation": ["qpsk"], "wire": ["bfp4", "bfp8"]},
    "sweep-moving": {"algo": ["oslp"], "speed_kmh": [0, 50]},
    "sweep-program": {"algo": ["oslp", "cg"]},
    "sweep-downlink": {"precoder": ["mr", "tmmse"], "modulation": ["qpsk"]},
}


def resumed(name, folder, over, drops=3, **more):
    if not (folder / "drops.jsonl").exists():
        shutil.copytree(STORED / name, folder, dirs_exist_ok=True)
    return sweep(replace(SMALL, out=folder, **more), over, drops, 3, workers=1)


def test_closed_forms_are_kept_and_extended(tmp_path):
    over = {"algo": ["oslp", "smr"], "power_mw": [10, 50]}
    old_rows = json.loads((STORED / "sweep-plain" / "sweep.json").read_text())["results"]
    rows = resumed("sweep-plain", tmp_path, over, drops=2).results
    assert [row.se_median for row in rows] == [row["se_median"] for row in old_rows]
    assert [row.symbols for row in rows] == [156, 154] * 2
    longer = resumed("sweep-plain", tmp_path, over)
    assert [row.se_mean for row in longer.results] == pytest.approx(
        [row.se_mean for row in sweep(SMALL, over, 3, 3, workers=1).results]
    )
    journal, stored = ((folder / "drops.jsonl").read_text() for folder in (tmp_path, STORED / "sweep-plain"))
    assert journal.startswith(stored) and len(journal.splitlines()) == 7


@pytest.mark.slow
@pytest.mark.parametrize("name", SENDING)
def test_measured_drops_are_worked_out_again_once_and_the_old_values_are_kept_aside(tmp_path, caplog, name):
    fresh = sweep(SMALL, SENDING[name], 3, 3, workers=1).results
    assert resumed(name, tmp_path, SENDING[name]).results == fresh
    assert "are worked out again" in caplog.text
    assert (tmp_path / "drops-version-1.jsonl").read_bytes() == (STORED / name / "drops.jsonl").read_bytes()
    journal = (tmp_path / "drops.jsonl").read_bytes()
    assert resumed(name, tmp_path, SENDING[name]).results == fresh
    assert (tmp_path / "drops.jsonl").read_bytes() == journal


def test_another_method_is_another_sweep_and_naming_the_default_is_not(tmp_path):
    over = {"algo": ["oslp", "smr"], "power_mw": [10, 50]}
    with pytest.raises(InputError, match="other settings"):
        resumed("sweep-plain", tmp_path, over, se="measured")
    assert resumed("sweep-plain", tmp_path, over, se="predicted").results[0].se_method == "propositions"
