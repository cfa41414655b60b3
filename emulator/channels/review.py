"""What a user should know of a file's drops before trusting a result."""

from collections.abc import Sequence

import numpy as np

from emulator.channels import diagnosis, estimate_quality
from emulator.channels.artefacts import warn_of_artefacts
from emulator.channels.file_drops import FileDrops
from emulator.channels.guessing import imaginary_part_cure
from emulator.channels.remarks import Cure, FileError, short_list
from emulator.channels.units import USUAL_SNR_DB
from emulator.inputs.limits import MOST_SNR_DB, PLAUSIBLE_SNR_DB
from emulator.scenario.drops import CSI_NOTES, IGNORED_CORRELATION, Drop
from emulator.wording.text import plural
from nodes.algorithms.base import SILENT_POWER_W
from nodes.arrays import Array, diagonal, squared

_MOST_DROPS_TESTED = 8
_ENOUGH_BLOCKS_PER_ANTENNA = 5
_NOTICEABLE_OPTIMISM = 0.002  # as a share of the SE
_SEVERE_OPTIMISM = 0.05
_SEVERE_EXCESS_SE = 0.1  # in bit/s/Hz
_NOT_MMSE = "how far the file's estimates are from MMSE estimates"
_HIGHEST_LIKELY_SNR_DB = 70


def link_snr(drop: Drop, p: Array) -> Array:
    """Return each link's mean SNR at one antenna, [L, K] and linear, for the powers `p` [K] in W."""
    gains = diagonal(drop.R).real.mean(axis=-1) if drop.H is None else squared(drop.H).mean(axis=(0, 2))
    snr: Array = gains * p
    return snr


class ChannelReview:
    """Examines a file's drops as it is created, and adds notes and warnings to the file's remarks.

    It raises a FileError if the SNR is impossible. The statistical tests see only the first few drops.
    """

    def __init__(self, source: FileDrops, drops: Sequence[Drop]) -> None:
        self._source = source
        self._drops = drops
        self._settings = source.settings
        self._channel_set = source.channel_set
        self._remarks = source.channel_set.remarks
        self._note_settings()
        with np.errstate(over="ignore", invalid="ignore"):
            snr = [link_snr(drop, source.scenario_of(number).p) for number, drop in enumerate(drops)]
            self._check_snr(np.array(snr))
        self._has_still_channels = any(map(self._check_still_channels, drops[:_MOST_DROPS_TESTED]))
        self._has_changing_gains = any(map(self._check_changing_gains, drops[:_MOST_DROPS_TESTED]))
        self._note_knowledge()
        self._warn_of_real_channels()
        warn_of_artefacts(source, drops[:_MOST_DROPS_TESTED])
        for check in (
            self._check_empty_blocks,
            self._check_correlation,
        ):
            for drop in drops[:_MOST_DROPS_TESTED]:
                if check(drop):  # one remark of a kind is enough
                    break
        self.unmodelled = self._check_estimates()
        """What the predicted SE would leave out of these drops, if anything."""

    @property
    def heading(self) -> str:
        """One line with the file's name, how it was understood, and its sizes."""
        channel_set = self._channel_set
        scenario = self._source.scenario
        sizes = f"L={scenario.aps} N={scenario.antennas} K={scenario.ues}"
        line = f"{self._settings.channels}: {channel_set.description}; {sizes}"
        if channel_set.drops > 1:
            line += f", {channel_set.drops:,} drops"
        counts = {drop.realisations for drop in self._drops}
        most_realisations = max(count or 0 for count in counts)
        if most_realisations:
            line += " of " if channel_set.drops > 1 else ", "
            if len(counts) > 1:
                line += "up to "
            line += plural(most_realisations, "realisation")
        return line

    def _origin(self, name: str, file_value: object) -> str:
        """Return where a setting's value comes from: "flag", "file" or "default"."""
        if getattr(self._settings, name) is not None:
            return "flag"
        return "default" if file_value is None else "file"

    def _note_settings(self) -> None:
        """Note the power, τp and τc with their origins, the picked UEs, and how the gains are scaled."""
        source = self._source
        scenario = source.scenario
        channel_set = self._channel_set
        settings = self._settings
        note = self._remarks.note
        lowest_mw = f"{min(scenario.powers_mw):.4g}"
        highest_mw = f"{max(scenario.powers_mw):.4g}"
        power_mw = lowest_mw if lowest_mw == highest_mw else f"{lowest_mw} to {highest_mw}"
        note(
            f"{power_mw} mW ({self._origin('power_mw', channel_set.p)}), "
            f"τp={scenario.tau_p} ({self._origin('tau_p', channel_set.tau_p)}), "
            f"τc={scenario.tau_c} ({self._origin('tau_c', channel_set.tau_c)})"
        )
        if source.picks:
            ues = ", ".join(map(str, source.chosen(0)))
            note(f"the seed picks {scenario.ues} of its {channel_set.ues:,} UEs; drop 0 has {ues} (from 0)")
        if settings.snr_db is not None:
            note(
                f"all gains are scaled by one factor, to a mean SNR of {settings.snr_db:g} dB over the file, "
                "whatever the power"
            )
        elif settings.gains == "physical":
            note(f"gains are physical, and are divided by a noise of {scenario.noise_dbm:g} dBm")
        else:
            note("gains are taken as already divided by the noise")
        if settings.gain_db:
            note(f"gains are changed by {settings.gain_db:+g} dB")
        if channel_set.ue_positions is not None and channel_set.ap_positions is None:
            note("it has no positions for the APs, so the map shows them where the topology would put them")

    def _check_snr(self, snr: Array) -> None:
        """Note the range of the SNRs [drops, L, K]. Warn of UEs without a path, and of unlikely units."""
        if not snr.any() and not self._source.picks:
            raise FileError("every channel in it is zero")
        unheard_ues = np.flatnonzero(~snr.any(axis=1).all(axis=0)).tolist()
        if unheard_ues:
            where = " in some drops" if len(snr) > 1 else ""
            self._remarks.warn(f"no AP has a path to {_ue_names(unheard_ues)}{where}, whose SE is 0")
        snr = snr[..., ~self._source.scenario.silent]
        if not snr.any():
            return
        weakest_db = 10 * np.log10(snr[snr != 0].min())
        strongest_db = 10 * np.log10(snr.max())
        self._remarks.note(f"SNR at one antenna: {weakest_db:.0f} to {strongest_db:.0f} dB")
        is_possible = strongest_db <= MOST_SNR_DB
        is_plausible = PLAUSIBLE_SNR_DB[0] < strongest_db < PLAUSIBLE_SNR_DB[1]
        if is_plausible or (is_possible and self._settings.snr_db is not None):
            return
        advice, cure = self._advice_on_units(strongest_db)
        if not is_possible:
            raise FileError(
                f"its SNR reaches {strongest_db:.0f} dB, above the limit of {MOST_SNR_DB:.0f}; {advice}",
                **cure,
            )
        self._remarks.warn(
            f"the strongest SNR is {strongest_db:.0f} dB, which suggests wrong units; {advice}", **cure
        )

    def _advice_on_units(self, strongest_db: float) -> tuple[str, Cure]:
        """Return the advice and the cure for a file whose strongest SNR is implausible."""
        settings = self._settings
        if settings.gains == "physical":
            advice = "if the gains are already divided by the noise, drop --gains physical"
        elif strongest_db < 0:
            advice = "if the gains are physical, add --gains physical"
        else:
            advice = "check the units of the gains and of p"
        advice += "; if they have no absolute scale, --snr-db X gives them one"
        if settings.snr_db is not None or settings.gain_db is not None:
            scaling_flag = "--gain-db" if settings.snr_db is None else "--snr-db"
            return f"check {scaling_flag}, or {advice}", {}
        rise_if_physical_db = (
            30 - self._source.scenario.noise_dbm - 10 * np.log10(self._channel_set.unit_gain)
        )
        if (
            settings.gains is None
            and PLAUSIBLE_SNR_DB[0] < strongest_db + rise_if_physical_db < _HIGHEST_LIKELY_SNR_DB
        ):
            return advice, {"gains": "physical"}
        return advice, {"snr_db": USUAL_SNR_DB}

    def _note_knowledge(self) -> None:
        """Note where the channels come from, and what the APs know of them."""
        channel_set = self._channel_set
        drop = self._drops[0]
        remarks = self._remarks
        if drop.H is None and drop.H_hat is None:
            remarks.note("channels are drawn from R")
        elif drop.H is None:
            remarks.note("channels are drawn round its estimates")
        if drop.csi in ("perfect", "gains"):
            remarks.note(CSI_NOTES[drop.csi])
        elif drop.has_given_estimates:
            remarks.note("each AP is handed its own estimates")
            if channel_set.pilots is None:
                remarks.note("it does not say which pilots made them, so those in the report have no effect")
            rescaling_flag = self._rescaling_flag()
            if rescaling_flag and drop.known_covariance.any():
                remarks.warn(
                    f"{rescaling_flag} changes only the data's SNR: the file's estimates keep the quality "
                    "that they were made with; --csi covariance estimates anew",
                    csi="covariance",
                )
        else:
            statistics = "the file's R" if channel_set.R is not None else "R estimated from the realisations"
            remarks.note(f"each AP estimates its channel from the pilots, with {statistics}")
            if channel_set.R is None:
                self._remark_on_few_realisations()

    def _rescaling_flag(self) -> str | None:
        """Return the first flag, if any, that gives the run another SNR than the file has."""
        file_powers = self._channel_set.p
        if file_powers is not None and not np.allclose(
            self._source.scenario.p, file_powers[self._source.chosen(0)], atol=SILENT_POWER_W
        ):
            return "--power-mw"
        if self._settings.snr_db is not None:
            return "--snr-db"
        return "--gain-db" if self._settings.gain_db else None

    def _remark_on_few_realisations(self) -> None:
        """Say so if R is estimated from so few realisations that it gives the channels away."""
        scenario = self._source.scenario
        blocks = min(drop.realisations or 0 for drop in self._drops)
        N = self._channel_set.antennas
        pilots = self._drops[0].pilots
        pilots_are_shared = len(set(pilots.tolist())) < len(pilots)
        is_severe = blocks == 1 or (blocks < N and pilots_are_shared)
        is_noticeable = blocks < _ENOUGH_BLOCKS_PER_ANTENNA * N
        amount = ""
        optimism = None
        if not self._has_changing_gains:  # or the halves would differ for that reason
            optimism = estimate_quality.optimism_of_sample_correlation(
                self._drops[:_MOST_DROPS_TESTED], scenario.p, scenario.tau_p
            )
        if optimism and optimism.is_certain and optimism.share > _NOTICEABLE_OPTIMISM and not is_severe:
            is_noticeable = True
            is_severe = optimism.share > _SEVERE_OPTIMISM or optimism.excess_se > _SEVERE_EXCESS_SE
            amount = f" by about {100 * optimism.share:.2g}%"
        text = (
            f"R comes from just {plural(blocks, 'realisation')}, so it tells the APs something of the very "
            f"channels that they estimate, and the SE is optimistic{amount}; "
            "--csi gains tells them only the mean gains"
        )
        if is_severe and not self._has_still_channels:
            self._remarks.warn(text, csi="gains")
        elif is_noticeable:
            self._remarks.note(text)

    def _warn_of_real_channels(self) -> None:
        """Warn if the realisations have no imaginary part, which then probably lies elsewhere."""
        samples = self._channel_set.samples
        drop = self._drops[0]
        H = drop.H_hat if drop.H is None else drop.H
        if samples is not None and H is not None and H.any() and not H.imag.any():
            name = samples.variable.name
            is_matrix = sum(size > 1 for size in samples.shape) <= 2
            as_gains = (
                f". If it holds mean gains, use --vars gain={name} or gain_db={name}" if is_matrix else ""
            )
            self._remarks.warn(
                f"the channels are real: {name} has no imaginary part. If that lies along "
                "an axis, call the axis reim in --axes; if it is in another array, use --vars H=REAL+IMAG"
                f"{as_gains}",
                **imaginary_part_cure(samples),
            )

    def _check_empty_blocks(self, drop: Drop) -> bool:
        """Warn if every channel is zero in some of the blocks. Return whether that is so."""
        if drop.H is None or self._settings.gaps == "zero":
            return False
        has_channels = drop.H.any(axis=(1, 2, 3))
        if has_channels.all() or not has_channels.any():
            return False
        self._remarks.warn(
            "every channel is zero in these blocks (from 0), which count with SE 0: "
            f"{short_list(np.flatnonzero(~has_channels))}; "
            "if they are null subcarriers or were never measured, --gaps skip leaves them out",
            gaps="skip",
        )
        return True

    def _check_still_channels(self, drop: Drop) -> bool:
        """Remark on channels that hardly fade. Return whether there are any."""
        still_ues = [] if drop.H is None else diagnosis.still_ues(drop.H)
        if not still_ues:
            return False
        subject = "the channels"
        if len(still_ues) != len(drop.pilots):
            subject = f"the channels of {_ue_names(still_ues)}"
        text = f"{subject} hardly vary from block to block"
        if drop.has_given_estimates or drop.csi == "gains":
            self._remarks.note(f"{text}, so the SE is that of one channel and no average over fading")
            return True
        if self._channel_set.R is None:
            effect = "R estimated from them tells each AP the channel itself, and the SE is optimistic"
        else:
            effect = "they are no sample of the fading that R describes"
        self._remarks.warn(
            f"{text}, so {effect}; --csi gains tells the APs only the mean gains, and --csi perfect all",
            csi="gains",
        )
        return True

    def _check_changing_gains(self, drop: Drop) -> bool:
        """Remark on mean gains that change within a drop. Return whether they do."""
        samples = self._channel_set.H
        if samples is None or drop.H is None:
            return False
        has_all_blocks = len(drop.H) == samples.blocks
        changing_axis = diagnosis.changing_axis(drop.H, samples.block_shape if has_all_blocks else ())
        if changing_axis is None:
            return False
        text = "the mean gains change along the blocks, as if the UEs moved"
        if drop.csi == "perfect":
            self._remarks.note(f"{text}, so each UE's figures are means over its places")
            return True
        advice = "save the places along an axis of their own, and call it drop in --axes"
        cure: Cure = {}
        if changing_axis >= 0:
            words = samples.words.copy()
            block_axes = [
                axis for axis, word in enumerate(words) if word == "block" and samples.shape[axis] > 1
            ]
            words[block_axes[changing_axis]] = "drop"
            axes = ",".join(words)
            advice = f"--axes {axes} gives each drop its own"
            cure = {"axes": axes}
        self._remarks.warn(f"{text}, but one set of statistics serves them all; {advice}", **cure)
        return True

    def _check_correlation(self, drop: Drop) -> bool:
        """Warn if the file's R does not describe its H. Return whether that is so."""
        if drop.H is None or self._channel_set.R is None:
            return False
        misfit_db = diagnosis.misfit_db(drop.H, drop.R)
        if misfit_db is None:
            return False
        effect = "" if drop.has_given_estimates else "With it the predicted SE does not hold; "
        self._remarks.warn(
            f"R does not fit H: they differ by about {misfit_db:.0f} dB. Is R of another setup, in other "
            f"units, transposed, or without the line of sight? {effect}--vars R= estimates it from H",
            vars="R=",
        )
        return True

    def _check_estimates(self) -> str | None:
        """Remark on estimates for which the propositions do not hold, and return what those leave out."""
        drops = self._drops
        if drops[0].csi == "gains":
            tested = [drop.H for drop in drops[:_MOST_DROPS_TESTED] if drop.H is not None]
            if self._has_still_channels or not any(map(estimate_quality.antennas_are_correlated, tested)):
                return None
            self._remarks.note("its antennas are correlated, so the SE is measured by default")
            return IGNORED_CORRELATION
        if drops[0].csi is not None or drops[0].H is None or drops[0].H_hat is None:
            return None
        if self._channel_set.R_tilde is None:
            text = (
                "the estimates' error covariance is estimated from H − Ĥ, and the SE is measured by default"
            )
            blocks = min(drop.realisations or 0 for drop in drops)
            if blocks < _ENOUGH_BLOCKS_PER_ANTENNA * self._channel_set.antennas:
                self._remarks.warn(
                    f"{text}; with just {plural(blocks, 'realisation')} that tells the APs something of the "
                    "errors themselves, and the SE is optimistic"
                )
            else:
                self._remarks.note(text)
            return _NOT_MMSE
        if self._source.picks:  # a sweep goes on to other UEs
            drops = [*drops, *map(self._source.drop, range(len(drops), _MOST_DROPS_TESTED))]
        objection = estimate_quality.mmse_objection(drops)
        if objection is None:
            return None
        self._remarks.warn(
            f"{objection}. So they are no MMSE estimates, the predicted SINR, MSE and SE do not hold, and "
            "the SE is measured by default; --csi covariance estimates anew"
        )
        return _NOT_MMSE


def _ue_names(ues: Sequence[int]) -> str:
    """Return the UEs of these numbers from 0 as a short list, such as "ue1, ue4"."""
    return short_list(f"ue{ue + 1}" for ue in ues)
