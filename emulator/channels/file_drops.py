"""The drops that a file gives under some settings: their UEs, their scale and their statistics."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from emulator.channels.axes import MOST_HELD
from emulator.channels.channel_set import ChannelSet
from emulator.channels.formats.tree import require_room
from emulator.channels.remarks import FileError, some
from emulator.inputs.limits import MOST_UES
from emulator.inputs.settings import Settings
from emulator.inputs.validation import validated
from emulator.scenario.drops import Drop
from emulator.scenario.propagation import assign_pilots
from emulator.scenario.scenario import Scenario, build_scenario, first
from emulator.scenario.streams import Stream, generator
from emulator.scenario.topology import load_topology
from emulator.wording.errors import InputError
from nodes.arrays import Array, diagonal, squared

_USUAL_UES = 10


class FileDrops:
    """Flags override the file, which overrides the topology. The topology still gives the wiring.

    Drop d is entry d mod D of the file's D drops. Where the file has more positions than the run has UEs,
    each round of D picks its own by the seed. `scenario` is that of the first round.
    """

    def __init__(self, found: ChannelSet, settings: Settings) -> None:
        self.found, self.settings = found, settings
        self.picks = settings.ues not in (None, found.ues)
        if not self.picks and found.ues > MOST_UES:
            raise FileError(
                f"it has {found.ues:,} UEs, above the limit of {MOST_UES:,}; --ues K picks K of them",
                ues=_USUAL_UES,
            )
        if settings.ap_order == "nearest" and found.ap_positions is None:
            raise FileError(
                "--ap-order nearest needs the APs' positions; name them with --vars ap_positions=NAME, "
                "or list the APs"
            )
        if settings.snr_db is not None and settings.gain_db is not None:
            raise InputError(
                "--snr-db sets the scale of the gains, so --gain-db has no effect; use one of them"
            )
        if settings.noise_dbm is not None and settings.gains != "physical" and settings.snr_db is None:
            raise FileError(
                "--noise-dbm has no effect on gains that are already divided by the noise; "
                "add --gains physical"
            )
        self._own_powers = found.p if settings.power_mw is None else None
        merged = replace(
            settings,
            aps=found.aps,
            antennas=found.antennas,
            ues=first(settings.ues, found.ues),
            power_mw=settings.power_mw
            if self._own_powers is None
            else (1000 * self._own_powers[self.chosen(0)]).tolist(),
            tau_p=settings.tau_p or found.tau_p,
            tau_c=settings.tau_c or found.tau_c,
            csi=settings.csi or found.csi,
            ap_positions=found.ap_positions,
            ue_positions=None,
        )
        self.scenario = build_scenario(validated(merged))

    def chosen(self, number: int) -> Array:
        """The file's UEs that take part in a drop, in the file's order."""
        if not self.picks:
            return np.arange(self.found.ues)
        rng = generator(self._seed, Stream.PICK, number // self.found.drops)
        return np.sort(rng.choice(self.found.ues, self.settings.ues or 0, replace=False))

    def scenario_of(self, number: int) -> Scenario:
        if self._own_powers is None or number < self.found.drops:
            return self.scenario
        return replace(self.scenario, p=self._own_powers[self.chosen(number)])

    def all_drops(self) -> list[Drop]:
        """One round."""
        if (samples := self.found.samples) is not None:
            require_room(
                samples.variable.name,
                [samples.drops, samples.blocks, samples.aps, samples.antennas, self.scenario.ues],
            )
        return [self.drop(number) for number in range(self.found.drops)]

    def drop(self, number: int) -> Drop:
        found, entry, ues = self.found, number % self.found.drops, self.chosen(number)
        with np.errstate(over="ignore", invalid="ignore"):
            H, H_hat = (None if a is None else np.sqrt(self.gain) * a for a in self._realisations(entry, ues))
            R, R_tilde = (
                None if a is None else self.gain * a[entry % len(a)][:, ues] for a in (found.R, found.R_tilde)
            )
            if R is None:
                samples = H_hat if H is None else H
                assert samples is not None
                vectors = samples.transpose(1, 3, 2, 0)
                R = vectors @ vectors.conj().mT / len(samples)
                R = R + R_tilde if H is None else R
        places = np.empty((len(ues), 0))
        if found.ue_positions is not None:
            places = np.pad(found.ue_positions[entry, ues], [(0, 0), (0, 3 - found.ue_positions.shape[-1])])
        if found.pilots is None:
            pilots = assign_pilots(diagonal(R).real.mean(axis=-1), self.scenario.tau_p)
        else:
            pilots = found.pilots[entry].copy()
        return Drop(places, R, pilots, H, H_hat, R_tilde, self.scenario.csi)

    @cached_property
    def gain(self) -> float:
        """The one factor from the file's power gains to gains over the noise in W."""
        settings = self.settings
        if settings.snr_db is not None:
            if not 0 < (mean := self._mean_received()) < np.inf:
                raise FileError("every channel in it is zero" if not mean else "its channels overflow")
            return float(10 ** (settings.snr_db / 10) / mean)
        noise = (
            10 ** ((self.scenario.noise_dbm - 30) / 10)
            if settings.gains == "physical"
            else 1 / self.found.unit_gain
        )
        return float(10 ** ((settings.gain_db or 0) / 10) / noise)

    @cached_property
    def _seed(self) -> int:
        return int(load_topology(self.settings.topology).choose(self.settings, "seed"))

    def _mean_received(self) -> float:
        """The mean of p |h|² over the whole file, so that every pick of UEs gets the same factor."""
        found, samples = self.found, self.found.samples
        p = self.scenario.p if not self.picks else self._own_powers
        p = np.full(found.ues, self.scenario.p.mean()) if p is None else p
        if samples is None:
            assert found.R is not None
            return float((diagonal(found.R).real.mean(axis=-1) * p).mean())
        total, count = 0.0, 0
        step = max(1, MOST_HELD * found.ues * found.drops // samples.size) if self.picks else found.ues
        for entry in range(found.drops):
            for ues in np.split(np.arange(found.ues), range(step, found.ues, step)):
                H = (
                    samples.read(entry, ues)
                    if self.picks
                    else next(a for a in self._realisations(entry, ues) if a is not None)
                )
                known = np.isfinite(H)
                total += float((np.where(known, squared(H), 0) * p[ues]).sum())
                count += H.size if self.settings.gaps == "zero" else int(known.sum())
        if found.H is None and found.R_tilde is not None:
            total += count * float((diagonal(found.R_tilde).real.mean(axis=-1) * p).mean())
        return total / max(count, 1)

    def _realisations(self, entry: int, ues: Array) -> list[Array | None]:
        """H and Ĥ, once their gaps are dealt with."""
        found, gaps = self.found, self.settings.gaps
        arrays = [None if samples is None else samples.read(entry, ues) for samples in (found.H, found.H_hat)]
        present = [array for array in arrays if array is not None]
        if not present or not (missing := np.any([~np.isfinite(array) for array in present], axis=0)).any():
            return arrays
        assert found.samples is not None
        whole, where = ~missing.any(axis=(1, 2, 3)), f" of drop {entry}" * (found.drops > 1)
        if gaps == "zero":
            self._note_gaps(f"{missing.sum():,} NaN entries{where} are taken for no path")
            return [None if array is None else np.where(missing, 0, array) for array in arrays]
        if gaps == "skip" and whole.any():
            self._note_gaps(f"blocks{where} with a NaN are left out: {some(np.flatnonzero(~whole))} (from 0)")
            return [None if array is None else array[whole] for array in arrays]
        block, ap, _, ue = np.argwhere(missing)[0]
        skipping = (
            f"--gaps skip leaves out the {len(whole) - whole.sum():,} of {len(whole):,} blocks that have one"
        )
        raise FileError(
            f"{found.samples.variable.name} has {missing.sum():,} NaN or infinite entries, the first in "
            f"block {block}{where} (from 0), between ap{ap + 1} and its UE {ues[ue] + 1}; "
            f"{skipping if whole.any() else 'every block has one'}, and --gaps zero takes them for no path",
            gaps="skip" if 2 * whole.sum() >= len(whole) else "zero",
        )

    def _note_gaps(self, text: str) -> None:
        if sum("NaN" in note for note in self.found.remarks.notes) < 3:
            self.found.remarks.note(text)
