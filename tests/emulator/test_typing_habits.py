"""Input as people type it, and messages and tables that stay readable."""

import numpy as np
import pytest

from emulator import InputError, Settings, latency, sweep
from emulator.plan.plan import make_plan
from emulator.scenario.topology import load_topology
from tests.command import SMALL, command

HALL = "format_version = 1\n[stripe]\npath_m = [[0, 0], [9, 0]]\naps = 3\n[ues]\npositions_m = [[1, 2]]\n"


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("modulation", "16QAM", "16qam"),
        ("modulation", "64-QAM", "64qam"),
        ("modulation", " QAM 256", "256qam"),
        ("modulation", "4-QAM", "qpsk"),
        ("wire", "BFP9", "bfp9"),
        ("side_wire", "FP16", "f16"),
        ("algo", "OSLP", "oslp"),
        ("algo", "N-LMMSE", "nlmmse"),
        ("algo", "Centralised_ZF", "centralized-zf"),
        ("csi", "Perfect", "perfect"),
        ("order", "Reverse", "reverse"),
    ],
)
def test_words(name, typed, meant):
    assert getattr(make_plan(Settings(**{name: typed})).settings, name) == meant


async def test_numbers_and_dashes_from_a_word_processor():
    flags = (
        "--blocks",
        "1e1",
        "--noise-dbm",
        "−90",
        "–aps",
        "3.0",
        "--order",
        "[3, 1, 2]",
        "--topology",
        "Paper",
    )
    report = (await command("launch", *SMALL, *flags, "--fault", "Drop:AP3–AP1@2–4", "--json")).report
    config = [report["config"][key] for key in ("blocks", "noise_dbm", "aps", "faults")]
    assert config == [10, -90, 3, ["drop:ap3-ap1@2-4"]]
    assert "'1.5e0' is not a valid integer" in (await command("launch", "--blocks", "1.5e0")).err


def test_the_same_in_a_topology_file(tmp_path):
    path = tmp_path / "hall.toml"
    more = '[radio]\nnoise_dbm = −85\n[run]\norder = [3, 1, 2]\nblocks = 1e2\nalgo = "SMR"'
    path.write_text(f'description = "1–2"\n{HALL}{more}')
    plan = make_plan(Settings(topology=path))
    assert (plan.scenario.network.order, plan.blocks, plan.algo, plan.scenario.noise_dbm) == (
        [2, 0, 1],
        100,
        "smr",
        -85,
    )
    assert plan.scenario.topology.content.description == "1–2"
    assert make_plan(Settings(topology=path, order="reverse")).scenario.network.order == [2, 1, 0]
    with pytest.raises(InputError, match=r"run.order: it must list all 4 APs"):
        make_plan(Settings(topology=path, aps=4))


@pytest.mark.parametrize(
    "part", ["a", " a\t", '"a"', "'a'", '""', '"#"', '"="', '"\\""', "'\\'", "1", '"[,]"']
)
@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "[[{}]]", "x = [{{ {} = 1 }}]", 'x = """\n""""\n{} = 1'])
def test_a_key_of_very_many_parts_is_refused_unparsed(tmp_path, part, form):
    (tmp_path / "deep.toml").write_text(HALL + form.format(".".join([part] * 500)))
    with pytest.raises(InputError, match="dotted parts"):
        load_topology(tmp_path / "deep.toml")


def test_dots_in_texts_comments_and_numbers_are_no_key(tmp_path):
    dots = "a." * 100
    (tmp_path / "f.toml").write_text(
        f"description = '''\n{dots}''' # {dots}\n{HALL}power_mw = [{'1.5, ' * 99}]"
    )
    assert load_topology(tmp_path / "f.toml").content.description == dots


@pytest.mark.parametrize(
    "line", ['description = "{}"', "{} = 1", 'run.algo = "{}"', 'run.faults = ["{}"]', 'run.order = "{}"']
)
@pytest.mark.parametrize("text", ["x" * 3_000_000, "x y " * 500_000], ids=["word", "words"])
def test_a_user_s_text_is_clipped_in_messages(tmp_path, line, text):
    (tmp_path / "long.toml").write_text(f"{line.format(text)}\n{HALL}")
    with pytest.raises(InputError) as refusal:
        make_plan(Settings(topology=tmp_path / "long.toml"))
    assert len(str(refusal.value)) < 900


async def test_a_long_flag_is_clipped_too():
    assert len((await command("launch", "--aps", "x" * 100_000)).err) < 900


@pytest.mark.parametrize(
    "words",
    [
        (
            "launch",
            *SMALL,
            "--per-ap",
            "--wire",
            "bfp9",
            "--modulation",
            "qpsk",
            "--fault",
            "duplicate:ap1-ap2",
        ),
        ("compare", *SMALL, "--algo", "oslp,centralized", "--wire", "bfp9", "--no-probe"),
        ("topology", "list"),
        ("topology", "validate", "station"),
    ],
    ids=lambda words: " ".join(words[:2]),
)
@pytest.mark.slow
async def test_a_narrow_terminal_gets_every_figure_within_its_width(words):
    wide, narrow = [(await command(*words, env={"COLUMNS": width})).out for width in ("300", "40")]
    assert max(map(len, narrow.splitlines())) <= 40 < max(map(len, wide.splitlines()))
    assert set(wide.rpartition("blocks   ")[0].split() or wide.split()) <= set(narrow.split())


@pytest.mark.parametrize(
    "call",
    [
        lambda: make_plan(Settings(aps=True)),
        lambda: make_plan(Settings(noise_dbm=np.False_)),
        lambda: make_plan(Settings(ues=2, power_mw=[5, True])),
        lambda: make_plan(Settings(algo="cg", params={"iterations": True})),
        lambda: sweep(over={"seed": [True]}),
        lambda: sweep(drops=True),
        lambda: latency(aps=[True]),
    ],
)
def test_true_and_false_are_no_numbers(call):
    with pytest.raises(InputError, match=r"must be a number, not .*(True|False)"):
        call()
