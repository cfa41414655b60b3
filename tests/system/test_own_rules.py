"""Pilot assignment and power control by the user's own functions."""

from dataclasses import replace

import numpy as np
import pytest

from emulator import InputError, RunError, Settings, compare, launch, load, sweep
from emulator.plan.plan import make_plan
from emulator.scenario.scenario import build_scenario
from tests.cases import FIELD
from tests.command import command

SMALL = Settings(aps=4, ues=4, antennas=2, tau_p=2, tau_c=42)
LAUNCH = replace(SMALL, blocks=3, in_process=True, probe=False)
DROPS = Settings(channels=FIELD / "four_drops.npy", axes="drop,block,ap,antenna,ue", tau_p=2, tau_c=42)

pytestmark = pytest.mark.usefixtures("blank_pictures")


def by_strength(gains, tau_p):
    return np.argsort(np.argsort(gains.sum(axis=0))) % tau_p


def square_root(gains, limit_mw):
    total = gains.sum(axis=0)
    return limit_mw * np.sqrt(total.min() / total)


def without_the_weakest(gains, limit_mw):
    return limit_mw * (gains.sum(axis=0) > gains.sum(axis=0).min())


def gains_of(drop):
    return np.trace(drop.R, axis1=2, axis2=3).real / drop.R.shape[-1]


def test_a_launch_has_the_functions_pilots_and_powers_and_records_their_names(tmp_path):
    report = launch(replace(LAUNCH, pilots=by_strength, power_control=square_root, out=tmp_path))
    gains = gains_of(build_scenario(SMALL).drop())
    assert [ue.pilot - 1 for ue in report.ues] == by_strength(gains, 2).tolist()
    assert [ue.power_mw for ue in report.ues] == pytest.approx(square_root(gains, 50))
    config = load(tmp_path).config
    assert (config.pilots, config.power_control, config.power_mw) == ("by_strength", "square_root", 50)


def test_a_function_gives_the_figures_of_the_built_in_rule_that_it_imitates():
    own = compare(["oslp", "smr"], replace(LAUNCH, power_control=square_root, precoder="mr"))
    built_in = compare(["oslp", "smr"], replace(LAUNCH, power_control="fractional", precoder="mr"))
    for one, other in zip(own, built_in, strict=True):
        assert [ue.se for ue in one.ues] == pytest.approx([ue.se for ue in other.ues])
        assert [ue.se for ue in one.downlink.ues] == pytest.approx([ue.se for ue in other.downlink.ues])


def test_each_drop_of_a_file_gets_its_own():
    plan = make_plan(replace(DROPS, pilots=by_strength, power_control=square_root))
    assert len(plan.drops) == 4
    for drop in plan.drops.drops:
        assert drop.pilots.tolist() == by_strength(gains_of(drop), 2).tolist()
        assert 1000 * drop.p == pytest.approx(square_root(gains_of(drop), 50))


def test_a_power_of_0_is_the_same_as_in_power_mw():
    settings = replace(LAUNCH, modulation="qpsk", precoder="tmmse")
    own = launch(replace(settings, power_control=without_the_weakest))
    fixed = launch(replace(settings, power_mw=[ue.power_mw for ue in own.ues]))
    assert sum(ue.power_mw == 0 for ue in own.ues) == 1
    assert (own.ues, own.overall, own.downlink.ues) == (fixed.ues, fixed.overall, fixed.downlink.ues)
    with pytest.raises(InputError, match="in some drops and not in others"):
        make_plan(replace(DROPS, power_control=without_the_weakest))


@pytest.mark.slow
def test_a_sweep_calls_them_in_each_drop_and_notices_an_edit(tmp_path):
    def run(share):
        rules = ["fractional", square_root, without_the_weakest, lambda gains, limit_mw: share * limit_mw]
        settings = replace(SMALL, algo="oslp", pilots=by_strength, modulation="qpsk", out=tmp_path)
        return sweep(settings, {"power_control": rules}, drops=4, realizations=2, workers=2)

    result = run(0.5)
    fractional, own, scheduled, _ = result.results
    assert (own.pilots, own.power_control) == ("by_strength", "square_root")
    assert own.se_mean == pytest.approx(fractional.se_mean)
    assert scheduled.bits == own.bits * 3 // 4
    samples = result.to_pandas("samples").query("power_control == 'square_root'")
    gains = [gains_of(build_scenario(SMALL).drop(number)) for number in range(4)]
    assert list(samples.ue_power_mw) == pytest.approx(
        np.concatenate([square_root(each, 50) for each in gains])
    )
    assert run(0.5).results == result.results == load(tmp_path).results
    with pytest.raises(InputError, match="--overwrite"):
        run(0.25)


@pytest.mark.slow
def test_a_function_that_fails_in_a_later_drop_ends_the_sweep_with_its_line():
    first_gain = gains_of(build_scenario(SMALL).drop()).sum()

    def picky(gains, tau_p):
        return [0, 1, 0, 1] if np.isclose(gains.sum(), first_gain) else 1 // 0

    with pytest.raises(RunError, match=r"--pilots: picky raised ZeroDivisionError.*line"):
        sweep(replace(SMALL, pilots=picky), drops=3, realizations=2, workers=1)


@pytest.mark.parametrize(
    ("setting", "value", "cause"),
    [
        ("pilots", [0, 1, 2, 1], "ue3 the pilot 2.*from 0 to 1"),
        ("pilots", [0, 1, -1, 1], "ue3 the pilot -1"),
        ("pilots", [0, 0.5, 1, 1], "ue2 the pilot 0.5"),
        ("pilots", [0, 1], "one pilot for each of the 4 UEs"),
        ("pilots", None, "must return an array"),
        ("power_control", [1, 2, 3, 51], "ue4 the power 51.*raise --power-mw"),
        ("power_control", [1, -2, 3, 4], "ue2 the power -2"),
        ("power_control", [np.nan, 2, 3, 4], "ue1 the power nan"),
        ("power_control", [0, 0, 0, 0], "every UE the power 0"),
        ("power_control", [True] * 4, "not True or False"),
        ("power_control", 5.0, "one power for each"),
    ],
)
def test_a_bad_result_is_refused_with_its_cause(setting, value, cause):
    with pytest.raises(InputError, match=cause):
        make_plan(replace(SMALL, **{setting: lambda gains, second: value}))


async def test_compose_mounts_a_functions_file_for_the_harness(tmp_path):
    (tmp_path / "rules.py").write_text("def same(gains, tau_p):\n    return [0] * gains.shape[1]\n")
    outcome = await command(
        "compose", "--aps", "2", "--pilots", "rules.py:same", "--interferers", "2", cwd=tmp_path
    )
    text = outcome.out
    assert "--pilots /rules/own_pilots.py:same" in text and "--interferers 2" in text
    assert text.count("/rules/own_pilots.py") == 2
