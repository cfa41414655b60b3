"""`load` and `stripe-emu report`, on results of every kind and release."""

import json
import re
import shutil

import pandas as pd
import pytest

from emulator import InputError, Settings, compare, latency, launch, load, sweep
from emulator.report.comparison import Comparison
from emulator.report.latency import Latencies, TimedLatencies
from emulator.report.report import Report
from emulator.report.reproduction import Reproduction
from emulator.report.sweep import Sweep
from tests.cases import ROOT
from tests.command import command
from tests.test_promises import holds

STORED = ROOT / "tests" / "stored"
RELEASE = STORED / "735a25e"
FOLDERS = sorted(path.name for path in RELEASE.iterdir() if path.is_dir())
SMALL = {"aps": 3, "ues": 2, "antennas": 2, "tau_c": 40}
KINDS = {
    "report.json": Report,
    "compare.json": Comparison,
    "latency.json": Latencies,
    "sweep.json": Sweep,
    "claims.json": Reproduction,
}


def copy_of(name, tmp_path):
    return shutil.copytree(RELEASE / name, tmp_path / name)


def decimals(text):
    return set(re.findall(r"\d+\.\d+(?:e[+-]\d+)?|\de[+-]\d+", text))


FIRST_RELEASE = ["version-1", "version-1/sweep", "60bf7e3/compare", "60bf7e3/latency", "60bf7e3/sweep"]


@pytest.mark.parametrize("folder", [*(f"735a25e/{name}" for name in FOLDERS), *FIRST_RELEASE])
def test_an_earlier_release_s_result_keeps_every_stored_value(folder):
    result = load(STORED / folder)
    [marker] = [name for name in KINDS if (STORED / folder / name).exists()]
    assert isinstance(result, KINDS[marker])
    assert holds(json.loads(result.to_json()), json.loads((STORED / folder / marker).read_text()))
    assert len(result.to_pandas()) and "<table>" in result._repr_html_()
    assert result.plot().axes[0].has_data()


@pytest.mark.parametrize("name", FOLDERS)
def test_an_earlier_release_s_result_shows_the_figures_that_it_printed(name):
    printed = (RELEASE / name / "printed.txt").read_text(encoding="utf-8")
    assert decimals(printed) <= decimals(str(load(RELEASE / name)))


@pytest.mark.parametrize("name", ["compare", "sweep-program"])
def test_rows_of_mixed_methods_each_name_their_own(name):
    result = load(RELEASE / name)
    rows = {line.split()[0]: line.split() for line in reversed(str(result).splitlines()) if line}
    assert "predicted" in rows["oslp"] and "measured" in rows["cg"]
    assert "different methods" in str(result)
    axes = result.plot(x="algo").axes[0]
    assert axes.get_legend_handles_labels()[1] == [" oslp, predicted", " cg, measured"]
    assert axes.get_ylabel() == "mean SE (bit/s/Hz)"


def test_an_old_sweep_gains_its_fifth_percentile_from_its_samples():
    result = load(RELEASE / "sweep-plain")
    samples = result.to_pandas("samples").groupby(["algo", "power_mw"]).se
    for row in result.results:
        assert row.se_p5 == pytest.approx(samples.get_group((row.algo, row.power_mw)).quantile(0.05))


def test_the_first_release_s_steps_of_sgd_are_told_apart():
    [line] = [line for line in load(STORED / "60bf7e3" / "sweep").plot().axes[0].lines if line.get_marker()]
    assert line.get_xdata().tolist() == [0.001, 0.002]


def test_a_sweep_without_samples_says_how_to_get_them():
    result = load(STORED / "version-1" / "sweep")
    assert result.results[0].se_p5 is None
    with pytest.raises(InputError, match=r"no samples\.csv.*run its command again"):
        result.to_pandas("samples")


def test_an_old_choice_that_the_usual_loss_does_not_give_is_shown_as_stored(tmp_path):
    path = copy_of("sweep-wires", tmp_path) / "sweep.json"
    document = json.loads(path.read_text())
    for row in document["results"]:
        row["cheapest"] = not row["cheapest"]
    path.write_text(json.dumps(document))
    assert str(load(path.parent)).endswith("within --max-loss of the best GMI:\n  oslp, bfp8, at 4.7 Gbit/s")


def in_process(out, **more):
    return Settings(**SMALL, blocks=3, in_process=True, out=out, **more)


def small_sweep(out, over, max_loss=1.0, **more):
    settings = Settings(**{key: SMALL[key] for key in SMALL if key not in over}, out=out, **more)
    return sweep(settings, over, 3, 2, workers=1, max_loss=max_loss)


STUDIES = {
    "launch": lambda out: launch(
        in_process(out, precoder="mr", speed_kmh=9, modulation="qpsk", link_gbit=25)
    ),
    "compare": lambda out: compare(["oslp", "cg"], in_process(out, se="uatf"), precoders=["mr", "tmmse"]),
    "slots": lambda out: latency(Settings(ues=2, in_process=True, out=out), aps=[2, 3], tau_u=[5]),
    "timed": lambda out: latency(
        Settings(ues=2, deadline_us=9, in_process=True, out=out), [2, 3], [24], chunks=[6, 24]
    ),
    "sweep": lambda out: small_sweep(out, {"algo": ["smr"], "power_control": ["full", "fractional"]}),
    "sweep of bits": lambda out: small_sweep(
        out, {"algo": ["oslp"], "wire": ["bfp4", "bfp8"]}, max_loss=20, modulation="64qam"
    ),
    "sweep of a file": lambda out: sweep(
        Settings(channels=ROOT / "tests/field/measured.npy", algo="oslp", ues=2, out=out),
        None,
        2,
        2,
        workers=1,
    ),
}


def drawing(figure):
    axes = figure.axes[0]
    lines = [(line.get_label(), line.get_color(), str(line.get_xydata())) for line in axes.lines]
    return axes.get_title(), axes.get_ylabel(), lines, [bar.get_height() for bar in axes.patches]


SLOW_STUDIES = ("timed", "sweep", "sweep of a file")


@pytest.mark.parametrize(
    "study",
    [pytest.param(name, marks=pytest.mark.slow) if name in SLOW_STUDIES else name for name in STUDIES],
)
def test_a_result_is_loaded_as_it_was_returned(study, tmp_path):
    returned = STUDIES[study](tmp_path)
    loaded = load(tmp_path)
    assert (type(loaded), loaded.warnings) == (type(returned), returned.warnings)
    assert loaded == returned
    assert (str(loaded), loaded.to_json()) == (str(returned), returned.to_json())
    for table in returned._tables():
        pd.testing.assert_frame_equal(loaded.to_pandas(table), returned.to_pandas(table), check_exact=True)
    assert drawing(loaded.plot()) == drawing(returned.plot())
    assert isinstance(loaded, TimedLatencies) == (study == "timed")


def edit_json(name, change):
    def edit(folder):
        document = json.loads((folder / name).read_text())
        change(document)
        (folder / name).write_text(json.dumps(document))

    return edit


def edit_text(name, change):
    return lambda folder: (folder / name).write_text(change((folder / name).read_text()))


def remove(name):
    return lambda folder: (folder / name).unlink()


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("compare", shutil.rmtree, "there is no folder .*; name one that --out wrote"),
        (
            "compare",
            lambda folder: [path.unlink() for path in [*folder.iterdir()]],
            "is empty; name a folder",
        ),
        ("compare", remove("compare.json"), "holds none of report.json"),
        ("compare", edit_text("compare.json", lambda text: text[:99]), "not valid JSON.*run its command"),
        ("compare", edit_text("compare.json", lambda text: "[]"), "format version None"),
        ("compare", edit_json("compare.json", lambda json: json["reports"].clear()), "damaged: it has no"),
        ("compare", edit_json("compare.json", lambda json: json.update(format_version=2)), "upgrade stripe"),
        ("compare", lambda folder: (folder / "sweep.json").touch(), "compare.json and sweep.json"),
        ("launch-program", edit_json("report.json", lambda json: json.pop("ues")), "damaged: ues"),
        ("launch-program", edit_json("report.json", lambda json: json["ues"].clear()), "3 APs and 2 UEs"),
        ("latency-slots", edit_json("latency.json", lambda json: json["results"].clear()), "no results"),
        ("sweep-plain", remove("sweep.json"), "has not finished; run its command again, which resumes"),
        ("sweep-plain", edit_json("sweep.json", lambda json: json["results"].pop()), "more lines than"),
        ("sweep-plain", edit_json("sweep.json", lambda json: json["results"].reverse()), "not have the mean"),
        ("sweep-plain", edit_text("samples.csv", lambda text: text[:-99]), "cut short.*resumes"),
        ("sweep-plain", edit_text("samples.csv", lambda text: ""), "samples.csv is damaged"),
        ("reproduce", remove("samples.csv"), "samples.csv is missing"),
        ("reproduce", remove("paper/fronthaul.csv"), "cannot read .*fronthaul.csv"),
    ],
)
def test_a_folder_without_a_whole_result_names_the_cause_and_the_cure(name, damage, message, tmp_path):
    folder = copy_of(name, tmp_path)
    damage(folder)
    with pytest.raises(InputError, match=message):
        load(folder)


@pytest.mark.parametrize(
    ("folder", "message"),
    [
        (RELEASE / "compare" / "compare.json", "is a file; name the folder"),
        (RELEASE, "no result itself; name a folder in it, such as .*compare"),
        (None, "takes the name of a folder"),
    ],
)
def test_a_wrong_path_leads_to_the_right_one(folder, message):
    with pytest.raises(InputError, match=message):
        load(folder)


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("compare", ["se"]),
        ("latency-timed", ["latency", "latency-aps", "latency-rate"]),
        ("sweep-plain", ["cdf", "rate"]),
        pytest.param("reproduce", ["paper/mse", "paper-figures/se-L24"], marks=pytest.mark.slow),
    ],
)
async def test_report_prints_a_study_and_exports_its_figures_and_changes_nothing(name, figures, tmp_path):
    folder = copy_of(name, tmp_path)
    before = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    outcome = await command("report", folder)
    assert (outcome.status, outcome.out) == (0, f"{load(folder)}\n")
    assert {path: path.read_bytes() for path in before} == before
    added = {str(path.relative_to(folder)) for path in folder.rglob("*.*") if path not in before}
    assert added >= {f"figures/{figure}.{form}" for figure in figures for form in ("png", "pdf")}
    assert all(re.fullmatch(r"figures/[\w/-]+\.(png|pdf)", path) for path in added)
    assert "holds none" in (await command("report", folder, "--ue", 1)).err


async def test_a_sweep_resumes_after_its_report_and_drops_the_stale_figures(tmp_path):
    folder = copy_of("sweep-plain", tmp_path)
    assert (await command("report", folder)).status == 0
    flags = "--aps 3 --ues 2 --antennas 2 --tau-c 40 --realizations 3 --algo oslp,smr --power-mw 10,50"
    outcome = await command("sweep", *flags.split(), "--drops", 3, "--workers", 1, "--out", folder)
    assert (outcome.status, "4 of 6 drops are done" in outcome.err) == (0, True)
    assert list((folder / "figures").iterdir()) == []
    assert load(folder).results[0].drops == 3
