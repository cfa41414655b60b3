"""The drops that a file gives under some settings: their UEs, their scale and their statistics."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from emulator.channels.axes import MOST_HELD
from emulator.channels.channel_set import ChannelSet
from emulator.channels.diagnosis import sample_correlation
from emulator.channels.formats.tree import require_room
from emulator.channels.remarks import FileError, short_list
from emulator.inputs.limits import MOST_UES
from emulator.inputs.settings import Settings
from emulator.inputs.validation import validated
from emulator.scenario.drops import Drop
from emulator.scenario.scenario import Scenario, build_scenario, given_or, with_silent_power
from emulator.scenario.streams import Stream, generator
from emulator.scenario.topology import load_topology
from emulator.wording.errors import InputError
from nodes.arrays import Array, diagonal, squared

_USUAL_UES = 10


class FileDrops:
    """Makes the scenario and the drops of a channel file.

    Flags override the file, which overrides the topology. The topology still gives the wiring.

    Drop d is entry d mod D of the file's D drops. Where the file has more positions than the run has UEs,
    each round of D drops picks its own by the seed.
    """

    def __init__(self, channel_set: ChannelSet, settings: Settings) -> None:
        self.channel_set = channel_set
        self.settings = settings
        self.picks = settings.ues not in (None, channel_set.ues)
        """Whether a drop takes only some of the file's UEs."""
        self._require_fitting_settings()
        self._file_powers = channel_set.p if settings.power_mw is None else None
        power_mw = settings.power_mw
        if self._file_powers is not None:
            power_mw = (1000 * self._file_powers[self.chosen(0)]).tolist()
        merged_settings = replace(
            settings,
            aps=channel_set.aps,
            antennas=channel_set.antennas,
            ues=given_or(settings.ues, channel_set.ues),
            power_mw=power_mw,
            tau_p=settings.tau_p or channel_set.tau_p,
            tau_c=settings.tau_c or channel_set.tau_c,
            csi=settings.csi or channel_set.csi,
            ap_positions=channel_set.ap_positions,
            ue_positions=None,
        )
        self.scenario = build_scenario(validated(merged_settings))
        """The scenario of the first round of drops."""

    def _require_fitting_settings(self) -> None:
        """Raise an InputError for too many UEs, or for a flag that can have no effect on this file."""
        channel_set = self.channel_set
        settings = self.settings
        if not self.picks and channel_set.ues > MOST_UES:
            raise FileError(
                f"it has {channel_set.ues:,} UEs, above the limit of {MOST_UES:,}; --ues K picks K of them",
                ues=_USUAL_UES,
            )
        if settings.ap_order == "nearest" and channel_set.ap_positions is None:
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

    def chosen(self, number: int) -> Array:
        """Return the file's UEs that take part in the drop of that number, [K] in the file's order."""
        if not self.picks:
            return np.arange(self.channel_set.ues)
        rng = generator(self._seed, Stream.PICK, number // self.channel_set.drops)
        return np.sort(rng.choice(self.channel_set.ues, self.settings.ues or 0, replace=False))

    def scenario_of(self, number: int) -> Scenario:
        """Return the scenario of the drop of that number, which has the file's powers for its own UEs."""
        if self._file_powers is None or number < self.channel_set.drops:
            return self.scenario
        return replace(self.scenario, p=with_silent_power(self._file_powers[self.chosen(number)]))

    def all_drops(self) -> list[Drop]:
        """Return the first round of drops, or raise a FileError if they would not fit into the memory."""
        samples = self.channel_set.samples
        if samples is not None:
            require_room(
                samples.variable.name,
                [samples.drops, samples.blocks, samples.aps, samples.antennas, self.scenario.ues],
            )
        return [self.drop(number) for number in range(self.channel_set.drops)]

    def drop(self, number: int) -> Drop:
        """Read the drop of that number, with its gains divided by the noise in W.

        Where the file has no R or no R̃, that is estimated from the realisations. Where it has no pilots,
        they are assigned as for drawn channels, and so they are if the user has a function for that.
        """
        channel_set = self.channel_set
        entry = number % channel_set.drops
        ues = self.chosen(number)
        with np.errstate(over="ignore", invalid="ignore"):
            H, H_hat = (
                None if array is None else np.sqrt(self.gain) * array
                for array in self._realisations(entry, ues)
            )
            R = self._scaled_matrices(channel_set.R, entry, ues)
            R_tilde = self._scaled_matrices(channel_set.R_tilde, entry, ues)
            if R is None:
                R = _estimated_correlation(H, H_hat, R_tilde)
            if R_tilde is None and H is not None and H_hat is not None:
                R_tilde = sample_correlation(H - H_hat)
        if channel_set.ue_positions is None:
            positions = np.empty((len(ues), 0))
        else:
            missing_coordinates = 3 - channel_set.ue_positions.shape[-1]
            positions = np.pad(channel_set.ue_positions[entry, ues], [(0, 0), (0, missing_coordinates)])
        if channel_set.pilots is None or self.scenario.pilot_rule or self.scenario.nr:
            pilots = self.scenario.assigned_pilots(diagonal(R).real.mean(axis=-1))
        else:
            pilots = channel_set.pilots[entry].copy()
        serves = None if channel_set.serves is None else channel_set.serves[entry][:, ues]
        return Drop(
            ues=positions,
            R=R,
            pilots=pilots,
            H=H,
            H_hat=H_hat,
            R_tilde=R_tilde,
            csi=self.scenario.csi,
            serves=serves,
        )

    def _scaled_matrices(self, matrices: Array | None, entry: int, ues: Array) -> Array | None:
        """Return the part [L, K, N, N] of a file's matrices for these UEs of a drop, times `gain`."""
        if matrices is None:
            return None
        scaled: Array = self.gain * matrices[entry % len(matrices)][:, ues]
        return scaled

    @cached_property
    def gain(self) -> float:
        """The one factor from the file's power gains to gains over the noise in W."""
        settings = self.settings
        if settings.snr_db is not None:
            mean_power = self._mean_received_power()
            if not 0 < mean_power < np.inf:
                raise FileError("every channel in it is zero" if not mean_power else "its channels overflow")
            return float(10 ** (settings.snr_db / 10) / mean_power)
        if settings.gains == "physical":
            noise_w = 10 ** ((self.scenario.noise_dbm - 30) / 10)
        else:
            noise_w = 1 / self.channel_set.unit_gain
        return float(10 ** ((settings.gain_db or 0) / 10) / noise_w)

    @cached_property
    def _seed(self) -> int:
        """The run's seed, which the first pick of UEs needs before there is a scenario."""
        return int(load_topology(self.settings.topology).choose(self.settings, "seed"))

    def _mean_received_power(self) -> float:
        """Return the mean of p |h|² over the whole file, so that every pick of UEs gets the same factor."""
        channel_set = self.channel_set
        samples = channel_set.samples
        p = self._file_powers if self.picks else self.scenario.p
        if p is None:
            p = np.full(channel_set.ues, self.scenario.p.mean())
        if samples is None:
            assert channel_set.R is not None
            return float((diagonal(channel_set.R).real.mean(axis=-1) * p).mean())
        ues_per_read = channel_set.ues
        if self.picks:
            ues_per_read = max(1, MOST_HELD * channel_set.ues * channel_set.drops // samples.entries)
        total_power = 0.0
        entries = 0
        for entry in range(channel_set.drops):
            block_powers, block_entries = [], []
            for ues in np.split(
                np.arange(channel_set.ues), range(ues_per_read, channel_set.ues, ues_per_read)
            ):
                if self.picks:
                    H = samples.read(entry, ues)
                else:
                    H = next(array for array in self._realisations(entry, ues) if array is not None)
                finite = np.isfinite(H)
                block_powers.append((np.where(finite, squared(H), 0) * p[ues]).sum(axis=(1, 2, 3)))
                block_entries.append((finite | (self.settings.gaps == "zero")).sum(axis=(1, 2, 3)))
            counts = np.sum(block_entries, axis=0)
            if self.settings.gaps == "skip":
                counts = counts[np.any(block_powers, axis=0)]
            total_power += float(np.sum(block_powers))
            entries += int(counts.sum())
        if channel_set.H is None and channel_set.R_tilde is not None:
            total_power += entries * float((diagonal(channel_set.R_tilde).real.mean(axis=-1) * p).mean())
        return total_power / max(entries, 1)

    def _realisations(self, entry: int, ues: Array) -> list[Array | None]:
        """Return H and Ĥ of one of the file's drops, each [B, L, N, K] in the file's scale or None.

        Under `--gaps skip`, the blocks in which every channel is zero are left out, unless all of them are.
        """
        arrays = self._finite_realisations(entry, ues)
        main = arrays[1] if arrays[0] is None else arrays[0]
        if main is None or self.settings.gaps != "skip":
            return arrays
        has_channels = main.any(axis=(1, 2, 3))
        if has_channels.all() or not has_channels.any():
            return arrays
        of_drop = f" of drop {entry}" if self.channel_set.drops > 1 else ""
        self._note_gaps(f"blocks{of_drop} that are all zero are left out: {(~has_channels).sum():,} in all")
        return [None if array is None else array[has_channels] for array in arrays]

    def _finite_realisations(self, entry: int, ues: Array) -> list[Array | None]:
        """Return H and Ĥ of a drop, with what is not finite dealt with as `--gaps` says, or else refused."""
        channel_set = self.channel_set
        arrays = [
            None if samples is None else samples.read(entry, ues)
            for samples in (channel_set.H, channel_set.H_hat)
        ]
        present_arrays = [array for array in arrays if array is not None]
        if not present_arrays:
            return arrays
        missing = np.any([~np.isfinite(array) for array in present_arrays], axis=0)
        if not missing.any():
            return arrays
        complete_blocks = ~missing.any(axis=(1, 2, 3))
        of_drop = f" of drop {entry}" if channel_set.drops > 1 else ""
        if self.settings.gaps == "zero":
            self._note_gaps(f"{missing.sum():,} NaN entries{of_drop} are taken for no path")
            return [None if array is None else np.where(missing, 0, array) for array in arrays]
        if self.settings.gaps == "skip" and complete_blocks.any():
            skipped = short_list(np.flatnonzero(~complete_blocks))
            self._note_gaps(f"blocks{of_drop} with a NaN are left out: {skipped} (from 0)")
            return [None if array is None else array[complete_blocks] for array in arrays]
        raise self._gaps_error(missing, ues, of_drop)

    def _gaps_error(self, missing: Array, ues: Array, of_drop: str) -> FileError:
        """Return the refusal of the entries that `missing` [B, L, N, K] marks, with a `--gaps` to cure it."""
        assert self.channel_set.samples is not None
        blocks = len(missing)
        complete_blocks = int((~missing.any(axis=(1, 2, 3))).sum())
        if complete_blocks:
            skipping = (
                f"--gaps skip leaves out the {blocks - complete_blocks:,} of {blocks:,} blocks that have one"
            )
        else:
            skipping = "every block has one"
        block, ap, _, ue = np.argwhere(missing)[0]
        return FileError(
            f"{self.channel_set.samples.variable.name} has {missing.sum():,} NaN or infinite entries, "
            f"the first in block {block}{of_drop} (from 0), between ap{ap + 1} and its UE {ues[ue] + 1}; "
            f"{skipping}, and --gaps zero takes them for no path",
            gaps="skip" if 2 * complete_blocks >= blocks else "zero",
        )

    def _note_gaps(self, text: str) -> None:
        """Add a note on gaps, unless there are three already."""
        remarks = self.channel_set.remarks
        if sum("NaN" in note or "all zero" in note for note in remarks.notes) < 3:
            remarks.note(text)


def _estimated_correlation(H: Array | None, H_hat: Array | None, R_tilde: Array | None) -> Array:
    """Return R [L, K, N, N] as the mean of h hᴴ over the realisations, or else as that of ĥ ĥᴴ plus R̃."""
    if H is not None:
        return sample_correlation(H)
    assert H_hat is not None and R_tilde is not None
    R: Array = sample_correlation(H_hat) + R_tilde
    return R
