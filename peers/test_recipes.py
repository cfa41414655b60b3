"""Each recipe of docs/channels.md, run as it stands on the real package.

The expected values come from each package by another route than the recipe's: from its paths or its
path loss, or through its own LMMSE equaliser.
"""

import re
import shlex
import sys
from functools import partialmethod

import numpy as np
import pytest

from tests.cases import ROOT, direct_se
from tests.command import command

MANUAL = (ROOT / "docs" / "channels.md").read_text(encoding="utf-8")
RECIPES = {
    section.partition("\n")[0]: re.findall(r"```python\n(.*?)```\s*```sh\n(.*?)\n```", section, re.DOTALL)
    for section in MANUAL.partition("\n## Recipes")[2].split("\n### ")[1:]
}
POWER_W, NOISE_W = 0.05, 10 ** (-122 / 10)
APS = [[x, 7.0, 6.0] for x in (-45.0, -20.0, 10.0, 40.0)]
UES = [[-38.0, -3.0, 1.5], [-5.0, 2.0, 1.5], [22.0, -5.0, 1.5], [50.0, 0.0, 1.5], [3.0, -30.0, 1.5]]


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


async def held_to(line, H):
    """Launch as written, and again with perfect knowledge. H is [drop, block, AP, antenna, UE], physical."""
    words = [*shlex.split(line)[1:], "--json"]
    written, perfect = await command(*words), await command(*words, "--csi", "perfect")
    assert (written.status, perfect.status) == (0, 0), written.err + perfect.err
    report = written.report
    if picked := re.search(r"drop 0 has (.*) \(from 0", written.err):
        H = H[..., list(map(int, picked[1].split(",")))]
    unheard = [
        f"no AP has a path to ue{k + 1}, whose SE is 0" for k in range(H.shape[-1]) if not H[..., k].any()
    ]
    assert (report["warnings"], report["check"]["passed"]) == (unheard, True)
    H = H.astype(complex) / np.sqrt(NOISE_W)
    snr = POWER_W * np.mean(abs(H) ** 2, axis=(1, 3))
    shown = re.search(r"SNR at one antenna: (\S+) to (\S+) dB", written.err).groups()
    np.testing.assert_allclose(np.float64(shown), 10 * np.log10([snr[snr > 0].min(), snr.max()]), atol=0.51)
    expected = direct_se(np.concatenate(H), POWER_W, H.shape[-1])
    estimated, known = (np.array([ue["se"] for ue in run.report["ues"]]) for run in (written, perfect))
    print(
        f"\nSNR {shown} dB; mean SE {estimated.mean():.3f} as written, {known.mean():.3f} perfect, "
        f"{expected.mean():.3f} expected"
    )
    np.testing.assert_allclose(known, expected, atol=2e-3)
    assert 0.7 * known.mean() < estimated.mean() < known.mean()
    return perfect.report


def street(aps_receive):
    from sionna import rt

    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 3.5e9
    arrays = [
        rt.PlanarArray(num_rows=1, num_cols=n, pattern="iso", polarization="V") for n in (1 + aps_receive, 1)
    ]
    scene.rx_array, scene.tx_array = arrays
    for name, places, receive in (("ap", APS, aps_receive), ("ue", UES, not aps_receive)):
        for number, place in enumerate(places):
            scene.add((rt.Receiver if receive else rt.Transmitter)(f"{name}{number}", place))
    return scene


def test_every_recipe_has_a_test_and_the_manual_names_these_versions():
    from importlib.metadata import version

    assert {name: len(steps) for name, steps in RECIPES.items()} == {
        "Sionna PHY": 1,
        "Sionna RT": 2,
        "DeepMIMO": 1,
    }
    assert (
        f"Sionna {version('sionna')}, Sionna RT {version('sionna-rt')} and DeepMIMO {version('deepmimo')}"
        in MANUAL
    )


async def test_sionna_phy():
    import torch
    from sionna.phy import config
    from sionna.phy.channel.tr38901 import PanelArray, UMi
    from sionna.phy.mimo import lmmse_equalizer
    from sionna.phy.ofdm import ResourceGrid

    config.seed, batch = 1, 5
    arrays = [PanelArray(1, columns, "single", "V", "omni", 3.5e9) for columns in (1, 2)]
    model = UMi(3.5e9, "low", *arrays, "uplink")
    ues = np.random.default_rng(0).uniform([-150, 20, 1.5], [150, 120, 1.5], (batch, 3, 3))
    aps = np.tile(np.array(APS) * [3, 1, 0] + [0, 0, 10], (batch, 1, 1))
    places = (torch.tensor(array, dtype=torch.float32) for array in (ues, aps, 0 * ues, 0 * aps, 0 * ues))
    model.set_topology(*places, torch.zeros((batch, 3), dtype=torch.bool))
    names = {"model": model, "grid": ResourceGrid(3, 48, 480e3), "batch_size": batch}
    [(source, line)] = RECIPES["Sionna PHY"]
    exec(source, names)
    H = names["h_freq"][:, :, :, :, 0, 0].permute(0, 4, 1, 2, 3)
    report = await held_to(line, H.numpy())
    G = H.reshape(batch, 48, 8, 3).to(torch.complex128) * np.sqrt(POWER_W / NOISE_W)
    _, noise = lmmse_equalizer(G[..., 0], G, torch.eye(8, dtype=G.dtype), precision="double")
    by_drop = (1 - 3 / 2000) * torch.log2(1 + 1 / noise).mean(dim=1).numpy()
    np.testing.assert_allclose([drop["se"] for drop in report["drops"]["each"]], by_drop, atol=1e-4)


async def test_sionna_rt():
    names = {"scene": street(aps_receive=True)}
    for source, line in RECIPES["Sionna RT"]:
        exec(source, names)
        gains, delays = names["paths"].cir(normalize_delays=False, out_type="numpy")
        turns = np.exp(-2j * np.pi * 1.5e6 * np.arange(-32, 32)[:, None, None, None] * delays)
        report = await held_to(line, np.einsum("lnkp,flkp->flnk", gains[:, :, :, 0, :, 0], turns)[None])
        if "positions" in source:
            assert [node["position_m"] for node in report["nodes"][:-1]] == APS
            assert [ue["position_m"] for ue in report["ues"]] == UES


async def test_a_line_of_sight_has_the_phase_of_its_length(monkeypatch):
    from sionna.rt import PathSolver

    monkeypatch.setattr(PathSolver, "__call__", partialmethod(PathSolver.__call__, max_depth=0))
    names = {"scene": street(aps_receive=True)}
    for source, _ in RECIPES["Sionna RT"]:
        exec(source, names)
    real, imaginary = np.load("pair.npy")
    distances_m = np.linalg.norm(np.array(APS)[:, None] - UES[:4], axis=-1)  # the fifth UE is round a corner
    hertz = 3.5e9 + 1.5e6 * np.arange(-32, 32)
    expected = np.exp(-2j * np.pi * hertz * distances_m[..., None] / 299_792_458)
    for H in (np.load("traced.npz")["H"], real + 1j * imaginary):
        # The two antennas lie on either side of the AP's position, so their mean has its phase, or π more.
        centre = H[:, :, :4, 0, 0].mean(axis=1)
        assert abs(np.angle((centre / expected) ** 2)).max() < 0.02


@pytest.mark.parametrize("depth", [0, 3])
async def test_sionna_s_normalised_delays_get_a_warning(depth):
    from sionna.rt import PathSolver, subcarrier_frequencies

    paths = PathSolver()(street(aps_receive=True), max_depth=depth)
    np.save("pair.npy", paths.cfr(subcarrier_frequencies(64, 1.5e6)))
    outcome = await command(*shlex.split(RECIPES["Sionna RT"][1][1])[1:], "--json")
    assert any("normalize_delays=False" in warning for warning in outcome.report["warnings"])


async def test_deepmimo():
    import deepmimo
    from deepmimo.exporters.sionna_exporter import sionna_exporter
    from sionna.rt import PathSolver

    scene, tracing = street(aps_receive=False), {"max_depth": 2, "synthetic_array": True, "refraction": False}
    paths = PathSolver()(scene, **tracing)
    sionna_exporter(scene, paths, tracing, "street")
    dataset = deepmimo.load(deepmimo.convert("street", overwrite=True, vis_scene=False))
    [(source, line)] = RECIPES["DeepMIMO"]
    exec(source, names := {"dataset": dataset})
    # The scale comes from the powers of the paths, which DeepMIMO's division by its subcarriers does not
    # touch.
    hertz, first_antenna, power = 10e6 / 512 * np.arange(0, 512, 16)[:, None, None], [], 0
    for ap in dataset.datasets:
        gains = np.nan_to_num(10 ** (ap.power / 20) * np.exp(1j * np.radians(ap.phase)))
        first_antenna.append((gains * np.exp(-2j * np.pi * hertz * np.nan_to_num(ap.delay))).sum(axis=-1))
        power += np.sum(abs(gains) ** 2)
    first_antenna, H = np.stack(first_antenna, axis=1), names["H"][:, :, 0].transpose(3, 0, 2, 1)
    scale = np.linalg.norm(first_antenna) / np.linalg.norm(H[:, :, 0])
    np.testing.assert_allclose(abs(scale * H[:, :, 0]), abs(first_antenna), rtol=0.01, atol=1e-9)
    traced = np.sum(abs(paths.cir(out_type="numpy")[0]) ** 2)
    assert power == pytest.approx(traced, rel=0.01)
    await held_to(line, scale * H[None])


async def test_the_street_gives_what_the_manual_shows():
    outcome = await command(ROOT / "examples" / "street.py", program=sys.executable)
    assert outcome.status == 0 and "all 24 links" in outcome.out and "check    passed" in outcome.out
    se = np.float64(re.findall(r"^ue\d+ +(\S+)", outcome.out, re.MULTILINE))
    shown = re.search(r"get (\S+) to (\S+) bit/s/Hz, with a mean of (\S+?),? ", MANUAL).groups()
    np.testing.assert_allclose([se.min(), se.max(), se.mean()], np.float64(shown), atol=0.06)
