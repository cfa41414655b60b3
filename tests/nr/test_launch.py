"""An NR uplink through the stripe in one process: drawn slots, the report, the files and the refusals."""

import json
from dataclasses import replace

import numpy as np
import pytest

from emulator import Channels, InputError, RunError, Settings, audit, launch, load
from emulator.plan.air import nr_radio
from emulator.plan.plan import make_plan
from emulator.report.sections.stages import stage_table
from emulator.studies import progress
from nodes.modulation import qam
from nodes.nr.decoder import SlotDecoder
from tests.cases import ROOT
from tests.command import command

SMALL = Settings(in_process=True, aps=4, antennas=2, ues=3, nr="prbs=3,mcs=10,slots=2")
EXAMPLES = ROOT / "examples"
HALL = """format_version = 1
[[stripe]]
path_m = [[0, 0], [30, 0]]
aps = 3
[[ues]]
area_m = [[0, 5], [30, 10]]
count = 2
[nr]
prbs = 2
mcs = 5
slots = 3
"""


def run(**changes):
    return launch(replace(SMALL, **changes))


def sinr_db(report):
    return np.array([ue.sinr_measured_db for ue in report.ues])


@pytest.fixture(scope="module")
def plain():
    return run()


@pytest.fixture
def blocks(monkeypatch):
    """The blocks of the launches in a test."""
    seen = []
    monkeypatch.setattr(progress.Progress, "block", lambda _, block: seen.append(block))
    return seen


def test_the_report_counts_transport_blocks_by_slot_and_blocks_by_tile(plain):
    nr = plain.nr
    assert (nr.slots, nr.tiles, plain.blocks.complete, plain.config.blocks) == (2, 3, 6, 2)
    assert plain.check.passed and plain.check.blocks == 6 and not plain.warnings
    # 432 elements of 16-QAM at the rate 340/1024 hold 573 bits, which TS 38.214 rounds to 576.
    assert nr.transport_block_bits == 576
    for ue in nr.ues:
        assert (ue.transport_blocks, ue.bler, ue.bler_low) == (2, 0, 0)
        assert ue.bler_high == pytest.approx(1 - 0.025**0.5)
        assert ue.mbit_per_s == pytest.approx(576 / 500)
    assert (plain.config.modulation, plain.se_method) == ("16qam", "measured")
    assert "3.46 Mbit/s in all, over 2 slots" in str(plain)
    assert "only for MMSE estimates" in stage_table(plain)


def test_the_bler_is_the_share_of_decoded_blocks_that_differ_from_those_sent(tmp_path):
    report = run(nr="prbs=2,mcs=16,slots=8", power_mw=8, out=tmp_path, save_signals=True)
    with np.load(tmp_path / "decoded.npz") as decoded, np.load(tmp_path / "signals.npz") as signals:
        right = (decoded["bits"] == signals["bits"]).all(axis=-1)
        assert (decoded["crc_ok"] == right).all() and decoded["format_version"] == 1
    assert 0 < right.mean() < 1
    assert [ue.bler for ue in report.nr.ues] == pytest.approx(1 - right.mean(axis=0))
    assert report.nr.mbit_per_s == pytest.approx(right.sum() * report.nr.transport_block_bits / 8 / 500)
    assert load(tmp_path).to_json() == report.to_json()
    assert (tmp_path / "nr_ues.csv").read_text().startswith("name,rnti,transport_blocks")


def test_a_narrower_last_tile_counts_by_its_width(blocks):
    report = run(nr="prbs=3,mcs=10,slots=2,tile=30", power_mw=2)
    assert [block.s.shape[1] for block in blocks] == [360, 72] * 2
    alphabet = qam("16qam")
    distances = [abs((block.s_hat * block.scale[:, None])[..., None] - alphabet.points) for block in blocks]
    decided = [alphabet.bits_of(distance.argmin(axis=-1).astype(np.uint8)) for distance in distances]
    wrong = sum((bits != block.bits).sum(axis=(1, 2)) for bits, block in zip(decided, blocks, strict=True))
    assert [ue.ber * ue.bits for ue in report.ues] == pytest.approx(wrong.tolist())
    assert [ue.se for ue in report.ues] == pytest.approx(
        np.average([block.se for block in blocks], axis=0, weights=[30, 6] * 2)
    )


def test_a_lost_slot_is_wrong_for_every_ue(tmp_path):
    report = run(faults=["kill:cpu@0-1"], out=tmp_path)
    assert (report.nr.lost_slots, report.blocks.lost, report.nr.bler) == (1, 3, 0.5)
    [fault] = report.faults
    assert (fault.spec, fault.during.bler, fault.after.bler) == ("kill:cpu@0-1", 1, 0)
    with np.load(tmp_path / "decoded.npz") as decoded:
        assert decoded["crc_ok"].tolist() == [[False] * 3, [True] * 3]


def test_a_wrong_block_that_passes_its_crc_fails_the_run(monkeypatch):
    decode = SlotDecoder.decode

    def with_a_wrong_bit(self, tiles):
        decoded = decode(self, tiles)
        decoded.bits[1, -1] ^= 1
        return decoded

    monkeypatch.setattr(SlotDecoder, "decode", with_a_wrong_bit)
    with pytest.raises(RunError, match="ue2 in slot 0 has passed its CRC") as failure:
        run()
    assert [ue.bler for ue in failure.value.report.nr.ues] == [0, 1, 0]


def test_the_drawn_samples_have_the_gains_of_the_drop_and_of_its_interferers():
    plan = make_plan(replace(SMALL, nr="prbs=8,delay_spread_ns=600", power_mw=[50, 5, 20], interferers=2))
    radio, drop = nr_radio(plan), plan.drop
    power = np.mean([[np.mean(abs(radio.samples(s, ap)) ** 2) for ap in range(4)] for s in range(25)], axis=0)
    of_ues = np.einsum("lknn,k->l", drop.R, plan.scenario.p).real / 2
    of_interferers = np.einsum("lknn,k->l", drop.interferers.covariance, drop.interferers.p).real / 2
    assert power * plan.fft_size / 96 == pytest.approx(1 + of_ues + of_interferers, rel=0.2)


@pytest.mark.parametrize(
    "change",
    [
        {"adc_bits": 2},
        {"clusters": "strongest:1"},
        {"interferers": 2},
        {"speed_kmh": 300},
        {"phase_drift_deg": 60},
        {"wire": "bfp4"},
        {"faults": ["kill:ap2"]},
        {"algo": f"{EXAMPLES}/my_receiver.py:MyReceiver"},
    ],
    ids=lambda change: next(iter(change)),
)
def test_what_costs_sinr_on_flat_blocks_costs_it_on_tiles(plain, change):
    report = run(**change)
    assert report.check.passed
    assert sinr_db(report).mean() < sinr_db(plain).mean() - 1


@pytest.mark.parametrize(
    ("change", "within_db"),
    [
        ({"algo": "centralized"}, 1e-6),
        ({"topology": "ring", "faults": ["cut:ap2-ap3"]}, 1e-6),
        ({"algo": f"{EXAMPLES}/my_program.py:Refining"}, 0.5),
        ({"estimator": f"{EXAMPLES}/my_estimator.py:ShrunkLs"}, 1.5),
        ({"estimator": "mmse"}, 1.5),
    ],
    ids=["centralized", "ring", "program", "own estimator", "mmse"],
)
def test_other_ways_to_lmmse_give_its_sinr(plain, change, within_db):
    report = run(**change)
    assert report.check.passed and report.nr.bler == 0
    assert sinr_db(report) == pytest.approx(sinr_db(plain), abs=within_db)


def test_power_control_reaches_the_dmrs_and_a_silent_ue_sends_no_block(plain):
    report = run(power_control=lambda gains, limit_mw: [5, 0, 50])
    first, silent, last = report.nr.ues
    assert first.dmrs_snr_db == pytest.approx(plain.nr.ues[0].dmrs_snr_db - 10, abs=1.5)
    assert (silent.transport_blocks, silent.bler, silent.mbit_per_s) == (0, None, 0)
    assert report.nr.bler == (first.bler + last.bler) / 2


def test_the_drops_of_a_file_take_turns_by_whole_slots(tmp_path):
    gains_db = np.stack([np.full((4, 3), 40.0), np.full((4, 3), -40.0)])
    np.savez(tmp_path / "gains.npz", gainOverNoisedB=gains_db)
    report = run(channels=tmp_path / "gains.npz", aps=None, ues=None, nr="prbs=3,mcs=4,slots=4")
    assert [drop.blocks for drop in report.drops.each] == [6, 6]
    assert report.check.passed and report.nr.bler == 0.5


def test_warnings_say_why_nothing_decodes_and_that_small_tiles_flatter():
    report = run(power_mw=0.01, nr="prbs=1,tile=1,slots=2")
    assert "the SINR is too low for mcs=14" in report.nr.advice and report.nr.advice in report.warnings
    assert report.overall.se - report.overall.gmi == pytest.approx(0.08, abs=0.05)
    assert any("flatters it by about 0.08" in warning for warning in report.warnings)


def test_the_flag_overrides_the_keys_of_a_topology_one_by_one(tmp_path):
    path = tmp_path / "hall.toml"
    path.write_text(HALL)
    report = launch(Settings(in_process=True, topology=path, nr={"mcs": 7}, blocks=1))
    assert report.config.nr.startswith("prbs=2,scs_khz=30,mcs=7,") and report.nr.slots == 1
    path.write_text(HALL.replace("mcs", "msc"))
    with pytest.raises(InputError, match=r"hall.toml: nr: has no key 'msc'.*mcs"):
        make_plan(Settings(topology=path))


async def test_the_flag_needs_no_value_and_may_be_repeated():
    flags = "--in-process --aps 1 --ues 1 --json --nr --blocks 1 --nr prbs=2 --nr mcs=3"
    assert (
        (await command("launch", *flags.split())).report["config"]["nr"].startswith("prbs=2,scs_khz=30,mcs=3")
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"precoder": "mr"}, "only an uplink"),
        ({"tau_c": 200}, "leave --tau-c out"),
        ({"tau_p": 3}, "the DMRS are the pilots"),
        ({"bandwidth_mhz": 20}, "prbs and scs_khz"),
        ({"speed_kmh": 3, "block_ms": 1}, "leave --block-ms out"),
        ({"payload": np.zeros((1, 3, 4))}, "random transport blocks"),
        ({"modulation": "qpsk"}, "mcs=10 sends 16qam"),
        ({"blocks": 5}, "each give the number of slots"),
        ({"csi": "perfect"}, "from the DMRS"),
        ({"covariance_samples": 5}, "add --estimator mmse"),
        ({"se": "predicted"}, "use --se measured"),
        ({"algo": "p-mmse"}, "error covariance"),
        ({"algo": "lp-mmse"}, "error covariance"),
        ({"nr": "prbs=3,tile=24", "chunk": 7}, "multiple of 24"),
        ({"nr": "delay_spread_ns=900"}, "beyond the cyclic prefix"),
        ({"faults": ["kill:ap1@2"]}, "would never begin"),
        ({"channels": Channels(np.ones((2, 4, 2, 3), complex))}, "realisations are flat"),
    ],
)
def test_what_an_nr_uplink_cannot_have_is_refused(change, words):
    with pytest.raises(InputError, match=words):
        make_plan(replace(SMALL, **change))


@pytest.mark.parametrize("saved", ["", "signals", "signals.npz"])
def test_saved_signals_decode_again_to_the_same_bits(tmp_path, saved):
    first, again = tmp_path / "first", tmp_path / "again"
    keys = "prbs=2,mcs=16,scs_khz=60,first_slot=39"
    run(nr=keys, blocks=3, power_mw=8, out=first, save_signals=True)
    launch(Settings(in_process=True, iq=first / saved, nr=keys, ues=3, out=again))
    with np.load(first / "decoded.npz") as one, np.load(again / "decoded.npz") as other:
        assert (one["crc_ok"] == other["crc_ok"]).all() and 0 < one["crc_ok"].mean() < 1
        assert (one["bits"] == other["bits"])[one["crc_ok"]].all()
    with pytest.raises(InputError, match="would replace the recording"):
        launch(Settings(in_process=True, iq=first / saved, nr=keys, ues=3, out=first, overwrite=True))


def test_a_new_run_takes_the_old_signals_away_and_audit_points_to_iq(tmp_path):
    run(out=tmp_path, save_signals=True)
    with pytest.raises(InputError, match="launch --iq"):
        audit(tmp_path)
    run(nr=None, tau_c=10, blocks=1, out=tmp_path, overwrite=True)
    assert not [*tmp_path.glob("*.npz"), *tmp_path.glob("*/*.sigmf*"), *tmp_path.glob("nr_*")]
    assert json.loads((tmp_path / "report.json").read_text())["nr"] is None
