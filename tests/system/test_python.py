"""Studies from Python: classes, arrays and parameters from memory, and the records that come back."""

import csv
import json
import sys
from dataclasses import asdict, dataclass, replace

import numpy as np
import pytest

from emulator import Channels, InputError, Receiver, RunError, Settings, compare, latency, launch, sweep
from tests.command import SMALL, command, report_in_process

TINY = Settings(aps=3, antennas=2, ues=3, tau_c=30, blocks=4, probe=False, in_process=True)
SWEPT = Settings(aps=3, antennas=2, ues=3, tau_c=30)
GRADIENT = """
import numpy as np
from emulator import Receiver, Settings, launch, sweep

UNIT = 1e-6

def adjoint(matrix):
    return matrix.conj().mT

class Gradient(Receiver):
    step: float = 1.0
    rounds: int = 1
    mute: bool = False

    def update(self, H_hat, Sigma, side):
        B = self.step * self.rounds * UNIT * adjoint(H_hat)
        return np.eye(len(self.p)) - B @ H_hat, B, side
"""


class Gradient(Receiver):
    """The built-in sgd, written again."""

    step: float = 1e-6

    def update(self, H_hat, Sigma, side):
        B = self.step * H_hat.conj().mT
        return np.eye(len(self.p)) - B @ H_hat, B, side


@dataclass
class Fields(Gradient):
    step: float = 1e-6
    weight: float = 2.0


class Overwriting(Gradient):
    def __init__(self, p, aps):
        super().__init__(p, aps)
        self.step = 0.9


class PastTheInstance(Gradient):
    def update(self, H_hat, Sigma, side):
        return None, Gradient.step * H_hat.conj().mT, side


def se(report):
    return [ue.se for ue in report.ues]


def rayleigh(*shape):
    return 10 * np.random.default_rng(0).standard_normal((*shape, 2)) @ [1, 1j]


def test_the_example_of_the_design():
    H, xy = rayleigh(5, 3, 2, 4), np.array([[0, 0], [10, 0], [20, 5]])
    report = launch(Settings(channels=Channels(H=H), ap_positions=xy, algo=Gradient, params={"step": 0.001}))
    assert (report.config.params, report.config.algo) == ({"step": 0.001}, "Gradient")
    assert se(report) == pytest.approx(se(report_in_process(channels=H, algo="sgd", sgd_step=0.001)), 1e-9)

    result = sweep(
        Settings(ues=8), over={"algo": ["oslp", Gradient], "aps": [12, 24]}, drops=3, realizations=2
    )
    table = result.to_pandas()
    assert list(zip(table.algo, table.aps, strict=True)) == [
        (algo, aps) for aps in (12, 24) for algo in ("oslp", "Gradient")
    ]
    assert list(table.se_median) == [row.se_median for row in result.results]
    assert len(result.to_pandas("samples")) == 4 * 3 * 8
    [axes] = result.plot().axes
    lines, labels = axes.get_legend_handles_labels()
    assert [label.strip() for label in labels] == ["oslp", "Gradient"]
    assert [list(line.get_xdata()) for line in lines] == [[12, 24]] * 2


async def test_sweep_returns_what_the_command_prints(tmp_path):
    flags = "--algo oslp,sgd --aps 2,3 --ues 3 --param step=1e-6,1e-5 --drops 4 --realizations 3 --workers 1"
    over = {"algo": ["oslp", "sgd"], "aps": [2, 3], "step": [1e-6, 1e-5]}
    result = sweep(Settings(ues=3), over, drops=4, realizations=3, workers=1)
    assert [row.algo for row in result.results].count("oslp") == 2  # once for each L, whatever the step
    printed = await command("sweep", *flags.split(), "--out", tmp_path)
    assert sorted(printed.out.splitlines()) == sorted(str(result).splitlines())
    stored = json.loads((tmp_path / "sweep.json").read_text())["results"]
    assert sorted(map(json.dumps, stored)) == sorted(json.dumps(asdict(row)) for row in result.results)
    with (tmp_path / "sweep.csv").open(encoding="utf-8-sig") as file:
        assert {float(row["step"]) for row in csv.DictReader(file) if row["algo"] == "sgd"} == {1e-6, 1e-5}


def test_a_swept_parameter_gives_what_each_value_gives_alone():
    steps = [1e-6, 1e-5]
    swept = sweep(SWEPT, {"algo": [Gradient], "step": steps}, 3, 2, workers=1).results
    alone = [
        sweep(replace(SWEPT, algo="sgd", sgd_step=step), None, 3, 2, workers=1).results[0] for step in steps
    ]
    assert [row.params for row in swept] == [{"step": step} for step in steps]
    assert [row.se_mean for row in swept] == pytest.approx([row.se_mean for row in alone], 1e-9)
    assert swept[0].se_mean != swept[1].se_mean and Gradient.step == 1e-6


async def test_a_parameter_in_a_file_is_listed_set_and_reported(tmp_path):
    (tmp_path / "mine.py").write_text(GRADIENT)
    run = ("launch", *SMALL, "--no-probe", "--json")
    listed = await command("launch", "--algo", "mine.py:Gradient", "--help", cwd=tmp_path)
    assert all(name in listed.out for name in ("Gradient.step", "Gradient.rounds", "sgd.step"))
    own = await command(
        *run, "--algo", "mine.py:Gradient", "--param", "step=2", "--param", "rounds=3", cwd=tmp_path
    )
    assert own.report["config"]["params"] == {"step": 2.0, "rounds": 3, "mute": False}
    for spelling in (("--sgd-step", "6e-6"), ("--param", "step=6e-6")):
        built_in = (await command(*run, "--algo", "sgd", *spelling)).report
        assert (built_in["config"]["sgd_step"], built_in["config"]["params"]) == (6e-6, {"step": 6e-6})
        assert [ue["se"] for ue in built_in["ues"]] == pytest.approx(
            [ue["se"] for ue in own.report["ues"]], 1e-9
        )


def test_a_swept_parameter_that_changes_nothing_is_warned_of():
    class Derived(Gradient):
        gain = 2 * Gradient.step

        def update(self, H_hat, Sigma, side):
            return None, self.gain * H_hat.conj().mT, side

    over = {"algo": [Derived, Gradient], "step": (1e-6, 1e-5), "power_mw": [[1, 2, 3]], "seed": np.array(2)}
    result = sweep(SWEPT, over, 2, 2, workers=1)
    uncounted, idle = result.warnings
    assert "traffic" in uncounted and "Derived.gain raised TypeError" in uncounted
    assert idle.startswith("Derived gives the very same results")
    assert [row.algo for row in result.results if row.symbols is None] == ["Derived", "Derived"]
    assert (result.results[0].power_mw, result.results[0].seed) == ((1, 2, 3), 2)
    with pytest.raises(InputError, match="no value"):
        sweep(replace(SWEPT, algo=Gradient, params={"step": []}))


def test_a_sweep_warns_of_a_receiver_that_keeps_state():
    class Tiring(Gradient):
        def update(self, H_hat, Sigma, side):
            self.step *= 0.9
            return super().update(H_hat, Sigma, side)

    [warning] = sweep(SWEPT, {"algo": [Tiring, Gradient]}, 2, 2, workers=1).warnings
    assert warning.startswith("Tiring gives two results")


@pytest.mark.slow
async def test_a_stored_sweep_of_a_class_resumes_only_for_the_same_code_and_constants(tmp_path):
    """The edits change no figure, so a replay could not tell."""
    source = GRADIENT.replace("    return matrix", "    assert LIMIT > 0\n    return matrix") + (
        "LIMIT = 5\nsweep(Settings(aps=2, algo=Gradient, out='kept'), drops=2, realizations=1, workers=1)"
    )
    script = "import sys\ntry: exec(sys.argv[1])\nexcept Exception as error: print(error)"
    edits = (source, "\n" + source, source.replace("= 5", "= 6"), source.replace("> 0", "> 1"))
    outcomes = [await command("-c", script, edit, program=sys.executable, cwd=tmp_path) for edit in edits]
    assert [outcome.out[:18] for outcome in outcomes] == ["", "", "kept holds a sweep", "kept holds a sweep"]


@pytest.mark.slow
async def test_a_cached_helper_travels_and_a_late_import_is_warned_of(tmp_path):
    (tmp_path / "lab.py").write_text("from functools import cache\nX = 1\n@cache\ndef unit(): return X\n")
    script = (
        GRADIENT.replace("* UNIT *", "* unit() *")
        + """
import lab
from lab import unit
lab.X = 3e-6

class Late(Gradient):
    def start(self):
        import lab
        return {}

result = sweep(Settings(aps=2, sgd_step=3e-6), {"algo": [Gradient, Late, "sgd"]}, 2, 2, workers=1)
print(len({round(row.se_mean, 9) for row in result.results}), *result.warnings)
"""
    )
    outcome = await command("-c", script, program=sys.executable, cwd=tmp_path)
    assert outcome.out.startswith("1 Late imports lab inside a function")


def test_a_dataclass_that_takes_p_and_aps_first_gets_its_parameters():
    @dataclass
    class Whole(Receiver):
        p: np.ndarray
        aps: int
        step: float = 1.0
        update = Gradient.update

    own = launch(replace(TINY, algo=Whole, params={"step": 1e-5}, in_process=False))
    assert se(own) == pytest.approx(se(launch(replace(TINY, algo="sgd", sgd_step=1e-5))), 1e-9)


def test_a_parameter_can_be_aimed_at_one_of_several_receivers():
    reports = compare(["oslp", "sgd", Gradient], replace(TINY, params={"step": 1e-5, "sgd.step": 1e-6}))
    assert [report.config.params for report in reports] == [{}, {"step": 1e-6}, {"step": 1e-5}]
    assert list(reports.to_pandas().algo) == ["oslp", "sgd", "Gradient"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"algo": Gradient, "params": {"stpe": 1}}, "Gradient.step"),
        ({"algo": Gradient, "params": {"step": "much"}}, "--param step"),
        ({"algo": Gradient, "params": {"step": float("nan")}}, "finite"),
        ({"algo": Gradient, "params": {"step": [1, 2]}}, "one value"),
        ({"algo": "oslp", "params": {"step": 1}}, "no such parameter"),
        ({"algo": "sgd", "params": {"step": -1}}, "step"),
        ({"algo": "sgd", "params": {"step": 0.1}, "sgd_step": 0.2}, "different values"),
        ({"algo": Fields}, "would set step"),
        ({"algo": Overwriting, "params": {"step": Gradient.step}}, "overwrites"),
        ({"algo": PastTheInstance, "params": {"step": 0.1}}, "write self.step"),
        ({"algo": Gradient, "params": {"step": 0.1, "Gradient.step": 0.2}}, "overridden"),
        ({"algo": Gradient, "params": {"power": 1}}, "a setting power_mw"),
        ({"channels": np.ma.masked_greater(np.arange(72.0).reshape(4, 3, 2, 3), 70)}, "--gaps"),
        ({"channels": Channels(np.ones((4, 3, 2, 3)), R=np.eye(2))}, "R "),
        ({"algo": Gradient(np.ones(3), 3)}, "the class itself"),
        ({"algo": Gradient, "listen": "127.0.0.1:0", "in_process": False}, "file"),
        ({"ap_positions": np.zeros((4, 2))}, "4 rows"),
        ({"ue_positions": np.zeros((3, 5))}, "ue_positions"),
        ({"ue_positions": np.full((3, 2), np.nan)}, "ue_positions"),
        ({"channels": np.zeros((2, 2, 2, 2, 2, 2))}, "axes"),
    ],
)
def test_bad_input_is_refused_with_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        launch(replace(TINY, **changes))


def test_arrays_give_what_a_file_of_them_gives(tmp_path):
    arrays = {"H": rayleigh(4, 3, 2, 3), "R": np.tile(200 * np.eye(2), (3, 3, 1, 1)), "p": [0.1, 0.2, 0.05]}
    np.savez(tmp_path / "h.npz", **arrays)
    kept = arrays["H"].copy()
    assert se(launch(replace(TINY, channels=Channels(**arrays)))) == se(
        launch(replace(TINY, channels=tmp_path / "h.npz"))
    )
    np.testing.assert_array_equal(arrays["H"], kept)


def test_a_bare_array_in_any_order_gives_the_se_of_centralised_lmmse():
    H, p = rayleigh(4, 3, 2, 3), 0.05
    G = H.reshape(4, 6, 3)
    error = np.linalg.inv(np.eye(3) + p * G.conj().mT @ G).diagonal(axis1=1, axis2=2).real
    report = launch(
        replace(TINY, channels=H.transpose(3, 1, 2, 0), axes="ue,ap,antenna,block", csi="perfect")
    )
    assert se(report) == pytest.approx(0.9 * np.log2(1 / error).mean(axis=0), 1e-9)


def test_positions_from_arrays_are_those_of_a_topology_file(tmp_path):
    aps, ues = [[0, 0, 6], [30, 0, 6], [60, 10, 4]], [[5, 9, 1], [50, 20, 2], [20, -7, 1]]
    (tmp_path / "t.toml").write_text(
        f"format_version = 1\n[[stripe]]\npositions_m = {aps}\n[[ues]]\npositions_m = {ues}\n"
    )
    given = launch(replace(TINY, ap_positions=np.array(aps), ue_positions=np.array(ues)))
    assert se(given) == se(launch(replace(TINY, topology=tmp_path / "t.toml"))) != se(launch(TINY))


@pytest.mark.slow
@pytest.mark.parametrize("way", ["python script.py", "python - < script.py", 'python -c "$(cat script.py)"'])
async def test_a_class_needs_no_file_and_no_main_guard(tmp_path, way):
    (tmp_path / "script.py").write_text(
        GRADIENT
        + """
print("once")
UNIT = 3e-6
for algo in (Gradient, "sgd"):
    settings = Settings(aps=3, ues=3, tau_c=30, blocks=3, algo=algo, sgd_step=3e-6)
    [row] = sweep(settings, drops=2, realizations=2).results
    print(f"{launch(settings).ues[0].se:.9f} {row.se_mean:.9f}")
"""
    )
    outcome = await command("-c", way.replace("python", sys.executable), program="sh", cwd=tmp_path)
    once, own, built_in = outcome.out.splitlines()
    assert (outcome.status, once, own, "once" in outcome.err) == (0, "once", built_in, False)


def test_an_error_in_a_class_shows_the_user_s_line():
    class Broken(Receiver):
        def update(self, H_hat, Sigma, side):
            return None, H_hat.no_such_thing, side

    for study in (
        lambda s: launch(replace(TINY, algo=s)),
        lambda s: launch(replace(TINY, algo=s, in_process=False)),
        lambda s: sweep(replace(SWEPT, algo=s), workers=1),
    ):
        with pytest.raises(
            (InputError, RunError), match=r"line \d+: return None, H_hat\.no_such_thing, side"
        ):
            study(Broken)


async def test_a_script_beside_a_nodes_py_is_told_what_clashes(tmp_path):
    (tmp_path / "nodes.py").write_text("")
    (tmp_path / "script.py").write_text("try:\n    import emulator\nexcept ImportError as e:\n    print(e)\n")
    told = await command("script.py", program=sys.executable, cwd=tmp_path)
    assert f"{tmp_path / 'nodes.py'} hides" in told.out


@pytest.mark.slow
def test_every_result_is_a_table_a_picture_and_a_page_in_which_text_stays_text():
    named = replace(TINY, algo=type("<b>Mine", (Gradient,), {}))
    for result in (
        launch(named),
        compare([named.algo], TINY),
        sweep(replace(SWEPT, algo=named.algo), drops=2, realizations=2, workers=1),
        latency(replace(named, aps=None, in_process=False), aps=[2], tau_u=[5]),
    ):
        page = result._repr_html_()
        assert "<table>" in page and "<b>Mine" not in page
        assert ("&lt;b&gt;Mine" in page) == ("<b>Mine" in str(result))
        assert len(result.to_pandas()) and result.plot().axes[0].has_data()


def test_latency_counts_what_the_paper_predicts():
    rows = latency(Settings(ues=2), aps=[3], tau_u=[6]).results
    assert [row.counted_slots for row in rows] == [6 + 3 - 1, 6 * 3]


def test_a_sweep_says_that_it_leaves_out_a_topology_s_faults(tmp_path):
    (tmp_path / "t.toml").write_text(
        "format_version = 1\n[[stripe]]\npath_m = [[0, 0], [9, 0]]\naps = 3\n[[ues]]\n"
        'positions_m = [[1, 5], [2, 5], [7, 9]]\n[run]\nfaults = ["kill:ap2"]\nseed = 4\n'
    )
    result = sweep(replace(SWEPT, topology=tmp_path / "t.toml", algo="oslp"), None, 2, 2, workers=1)
    assert "leaves out the faults" in result.warnings[0] and "seed=4" in str(result)


@pytest.mark.slow
async def test_two_receivers_each_have_their_own_module_of_one_name(tmp_path):
    for folder, unit in (("a", 1e-6), ("b", 1e-5)):
        (tmp_path / folder).mkdir()
        (tmp_path / folder / "units.py").write_text(f"UNIT = {unit}")
        (tmp_path / folder / "mine.py").write_text(GRADIENT.replace("UNIT = 1e-6", "from units import UNIT"))
    both = ("--algo", "a/mine.py:Gradient,b/mine.py:Gradient,sgd", "--sgd-step", 1e-5, "--aps", 2, "--json")
    for study in (("compare", "--blocks", 2), ("sweep", "--drops", 2, "--realizations", 2)):
        a, b, sgd = (row["se_mean"] for row in (await command(*study, *both, cwd=tmp_path)).report["results"])
        assert a != b == pytest.approx(sgd, 1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("before", ["", "launch(settings)"])
async def test_a_change_to_an_imported_copy_of_the_file_is_warned_of(tmp_path, before):
    (tmp_path / "units.py").write_text("UNIT = 1e-6")
    (tmp_path / "mine.py").write_text(GRADIENT.replace("UNIT = 1e-6", "from units import UNIT"))
    script = f"""
from emulator import Settings, launch
settings = Settings(aps=2, ues=2, blocks=2, probe=False, algo="mine.py:Gradient")
{before}
import mine, units
print(launch(settings).warnings)
mine.Gradient.step, units.UNIT = 2.0, 5.0
print(launch(settings).warnings)
"""
    quiet, warned = (await command("-c", script, program=sys.executable, cwd=tmp_path)).out.splitlines()
    assert (quiet, "mine.Gradient.step" in warned, "units.UNIT" in warned) == ("()", True, True)
