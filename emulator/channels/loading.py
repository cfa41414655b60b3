"""From `--channels FILE` to a scenario and its statistics."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from emulator.channels import plain_arrays, workspace
from emulator.channels.channel_set import ChannelSet
from emulator.channels.files import array_names, read_arrays
from emulator.errors import InputError
from emulator.limits import MOST_SNR_DB, PLAUSIBLE_SNR_DB
from emulator.reports.text import plural
from emulator.scenario.propagation import assign_pilots
from emulator.scenario.scenario import Drop, Scenario, build_scenario, first
from emulator.settings import Settings, validated
from nodes.arrays import Array, diagonal, squared


def load_channels(settings: Settings) -> tuple[Scenario, ChannelSet]:
    """Flags override the file, which overrides the topology. The topology still gives the wiring."""
    assert settings.channels is not None
    try:
        found = _read(Path(settings.channels), settings)
        return _scenario(found, settings), found
    except InputError as error:
        raise InputError(f"{settings.channels}: {error}") from None


def _read(path: Path, settings: Settings) -> ChannelSet:
    matlab, arrays = read_arrays(path, workspace.NAMES | plain_arrays.NAMES)
    if settings.layout is not None and (settings.axes is not None or not matlab):
        raise InputError(
            "--layout is for a MATLAB workspace, and --axes for any other order; use one of them"
        )
    if matlab and settings.axes is None:
        return workspace.Workspace(arrays, settings).read()
    found = plain_arrays.read_plain(arrays, settings.axes, matlab)
    if ignored := sorted({*arrays, *([] if matlab else array_names(path))} - plain_arrays.NAMES):
        used = ", ".join(sorted(plain_arrays.NAMES - {"format_version"}))
        found.warnings.append(
            f"these arrays are ignored: {', '.join(ignored[:8])}; the names that count are {used}"
        )
    return found


def _scenario(found: ChannelSet, settings: Settings) -> Scenario:
    for name in ("aps", "antennas", "ues"):
        if (given := getattr(settings, name)) not in (None, size := getattr(found, name)):
            raise InputError(
                f"it has {size} {name}, not --{name} {given}; drop that flag, or see --axes and --layout"
            )
    tau_p = found.tau_p or (None if found.pilots is None else int(found.pilots.max()) + 1)
    if found.pilots is not None and found.pilots.max() >= (tau_p or 0):
        raise InputError(f"a UE has pilot {found.pilots.max() + 1} of tau_p = {tau_p}")
    if settings.tau_p not in (None, tau_p):
        if found.H_hat is not None and tau_p is not None:
            raise InputError(
                f"its estimates were made with τp = {tau_p}; drop --tau-p, or leave the estimates out"
            )
        found.pilots = None
    changed = (
        settings.power_mw is not None
        and found.p is not None
        and not np.allclose(np.resize(settings.power_mw, found.ues), 1000 * found.p)
    )
    if changed and found.H_hat is not None:
        found.warnings.append(
            "--power-mw changes only the data's power: the file's estimates were made with its own"
        )
    filed: dict[str, Any] = {
        "power_mw": None if found.p is None else (1000 * found.p).tolist(),
        "tau_p": tau_p,
        "tau_c": found.tau_c,
    }
    merged = replace(
        settings,
        aps=found.aps,
        antennas=found.antennas,
        ues=found.ues,
        **{name: first(getattr(settings, name), value) for name, value in filed.items()},
    )
    scenario = build_scenario(validated(merged))
    if found.ap_positions is not None:
        aps = np.column_stack([found.ap_positions.real, found.ap_positions.imag, scenario.layout.aps[:, 2]])
        scenario = replace(scenario, layout=scenario.layout.moved(aps))
    origins = [
        "flag" if getattr(settings, name) is not None else "default" if value is None else "file"
        for name, value in filed.items()
    ]
    low, high = (f"{1000 * bound(scenario.p):.4g}" for bound in (np.min, np.max))
    power = low if low == high else f"{low} to {high}"
    found.notes.append(
        f"{power} mW ({origins[0]}), τp={scenario.tau_p} ({origins[1]}), τc={scenario.tau_c} ({origins[2]})"
    )
    return scenario


def file_drop(scenario: Scenario, found: ChannelSet, settings: Settings) -> Drop:
    """The statistics that go with the file. This also settles its units, and completes its notes."""
    if settings.gains == "physical":
        noise_w = 10 ** ((scenario.noise_dbm - 30) / 10)
        for name, power in (("H", 0.5), ("H_hat", 0.5), ("R", 1), ("R_tilde", 1)):
            if (array := getattr(found, name)) is not None:
                array /= noise_w**power
        found.notes.append(f"gains are physical, and are divided by a noise of {scenario.noise_dbm:g} dBm")
    elif settings.noise_dbm is not None:
        raise InputError(
            "--noise-dbm has no effect on gains that are already divided by the noise; add --gains physical"
        )
    else:
        found.notes.append("gains are taken as already divided by the noise")
    with np.errstate(over="ignore", invalid="ignore"):
        R = _correlation(found)
        gains = diagonal(R).real.mean(axis=-1)
        measured = gains if found.H is None else squared(found.H).mean(axis=(0, 2))
        _judge_snr(found, measured * scenario.p, settings)
    if not 0.01 < measured.sum() / max(gains.sum(), 1e-300) < 100:
        found.warnings.append(
            "H and R differ in power by more than 20 dB; are they in the same units, and of the same setup?"
        )
    ues = np.empty((found.ues, 0))
    if found.ue_positions is not None:
        ues = np.column_stack([found.ue_positions.real, found.ue_positions.imag, np.zeros(found.ues)])
    pilots = assign_pilots(gains, scenario.tau_p) if found.pilots is None else found.pilots
    return Drop(ues, R, pilots, found.H, found.H_hat, None if found.H_hat is None else found.R_tilde)


def described(found: ChannelSet, name: str | Path) -> list[str]:
    count = "" if found.realisations is None else f", {plural(found.realisations, 'realisation')}"
    return [f"{name}: {found.layout}; L={found.aps} N={found.antennas} K={found.ues}{count}", *found.notes]


def _correlation(found: ChannelSet) -> Array:
    samples = found.H if found.H is not None else found.H_hat
    if found.H_hat is not None:
        true = "" if found.H is not None else ", and true channels are drawn round them"
        found.notes.append(f"each AP is handed its own estimates{true}")
    elif samples is None:
        found.notes.append("channels are drawn from R, and each AP estimates its own from the pilots")
    else:
        source = "the file's R" if found.R is not None else "R estimated from the realisations"
        found.notes.append(f"each AP estimates its channel from the pilots, with {source}")
    if found.R is not None:
        return found.R
    assert samples is not None
    if found.H_hat is None and len(samples) < 5 * found.antennas:
        found.warnings.append(
            f"R comes from just {plural(len(samples), 'realisation')}, "
            "so it tells the APs much about the very "
            "channels that they estimate, and the SE is optimistic; add R or more realisations"
        )
    vectors = samples.transpose(1, 3, 2, 0)
    R: Array = vectors @ vectors.conj().mT / len(samples)
    return R + found.R_tilde if found.H is None and found.R_tilde is not None else R


def _judge_snr(found: ChannelSet, snr: Array, settings: Settings) -> None:
    """`snr` [L, K] is linear, for one antenna."""
    if not snr.any():
        raise InputError(f"{settings.channels}: every channel in it is zero")
    low, high = 10 * np.log10(snr[snr != 0].min()), 10 * np.log10(snr.max())
    found.notes.append(f"SNR at one antenna: {low:.0f} to {high:.0f} dB")
    if settings.gains == "physical":
        cure = "if the gains are already divided by the noise, drop --gains physical"
    else:
        cure = (
            "if the gains are physical, add --gains physical"
            if high < 0
            else "check the units of the gains and of p"
        )
    if not high <= MOST_SNR_DB:
        raise InputError(
            f"{settings.channels}: its SNR reaches {high:.0f} dB, above the limit of {MOST_SNR_DB:.0f}; "
            f"{cure}"
        )
    if not PLAUSIBLE_SNR_DB[0] < high < PLAUSIBLE_SNR_DB[1]:
        found.warnings.append(f"the strongest SNR is {high:.0f} dB, which suggests wrong units; {cure}")
    if silent := np.flatnonzero(~snr.any(axis=0)).tolist():
        listed = ", ".join(f"ue{k + 1}" for k in silent[:8]) + (" and more" if len(silent) > 8 else "")
        found.warnings.append(f"no AP has a path to {listed}, whose SE is 0")
