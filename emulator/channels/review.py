"""What a user should know of a file's drops before trusting a result."""

from collections.abc import Sequence

import numpy as np

from emulator.channels import diagnosis
from emulator.channels.file_drops import FileDrops
from emulator.channels.guessing import imaginary_part
from emulator.channels.remarks import Cure, FileError, some
from emulator.inputs.limits import MOST_SNR_DB, PLAUSIBLE_SNR_DB
from emulator.scenario.drops import CSI_NOTES, Drop
from emulator.wording.text import plural
from nodes.arrays import Array, diagonal, squared

_MOST_TESTED = 8
_ENOUGH_BLOCKS_AN_ANTENNA = 5
_USUAL_SNR_DB, _LIKELY_SNR_DB = 10, 70


def link_snr(drop: Drop, p: Array) -> Array:
    """[L, K], linear, at one antenna."""
    gains = diagonal(drop.R).real.mean(axis=-1) if drop.H is None else squared(drop.H).mean(axis=(0, 2))
    snr: Array = gains * p
    return snr


class ChannelReview:
    """Adds to the file's remarks, from the first few `drops`. Raises if the SNR is impossible."""

    def __init__(self, source: FileDrops, drops: Sequence[Drop]) -> None:
        self._source, self._drops, self._settings = source, drops, source.settings
        self._found, self._remarks = source.found, source.found.remarks
        self._note_settings()
        with np.errstate(over="ignore", invalid="ignore"):
            self._judge_snr(np.array([link_snr(d, source.scenario_of(n).p) for n, d in enumerate(drops)]))
        self._note_knowledge()
        self._judge_realness()
        for judge in (
            self._judge_emptiness,
            self._judge_stillness,
            self._judge_change,
            self._judge_correlation,
            self._judge_estimates,
        ):
            any(judge(drop) for drop in drops[:_MOST_TESTED])

    @property
    def heading(self) -> str:
        found, scenario, counts = self._found, self._source.scenario, {d.realisations for d in self._drops}
        sizes = f"L={scenario.aps} N={scenario.antennas} K={scenario.ues}"
        line = f"{self._settings.channels}: {found.description}; {sizes}"
        if found.drops > 1:
            line += f", {found.drops:,} drops"
        if most := max(count or 0 for count in counts):
            line += (
                (" of " if found.drops > 1 else ", ")
                + "up to " * (len(counts) > 1)
                + plural(most, "realisation")
            )
        return line

    def _note_settings(self) -> None:
        source, found, settings, note = self._source, self._found, self._settings, self._remarks.note
        scenario = source.scenario
        origins = [
            "flag" if getattr(settings, name) is not None else "default" if value is None else "file"
            for name, value in (("power_mw", found.p), ("tau_p", found.tau_p), ("tau_c", found.tau_c))
        ]
        low, high = (f"{1000 * bound(scenario.p):.4g}" for bound in (np.min, np.max))
        power = low if low == high else f"{low} to {high}"
        note(
            f"{power} mW ({origins[0]}), τp={scenario.tau_p} ({origins[1]}), "
            f"τc={scenario.tau_c} ({origins[2]})"
        )
        if source.picks:
            chosen = ", ".join(map(str, source.chosen(0)))
            note(f"the seed picks {scenario.ues} of its {found.ues:,} UEs; drop 0 has {chosen} (from 0)")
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
        if found.ue_positions is not None and found.ap_positions is None:
            note("it has no positions for the APs, so the map shows them where the topology would put them")

    def _judge_snr(self, snr: Array) -> None:
        """`snr` is [drops, L, K]."""
        settings = self._settings
        if not snr.any() and not self._source.picks:
            raise FileError("every channel in it is zero")
        if silent := np.flatnonzero(~snr.any(axis=1).all(axis=0)).tolist():
            where = " in some drops" * (len(snr) > 1)
            self._remarks.warn(
                f"no AP has a path to {some(f'ue{k + 1}' for k in silent)}{where}, whose SE is 0"
            )
        if not snr.any():
            return
        low, high = 10 * np.log10(snr[snr != 0].min()), 10 * np.log10(snr.max())
        self._remarks.note(f"SNR at one antenna: {low:.0f} to {high:.0f} dB")
        if PLAUSIBLE_SNR_DB[0] < high < PLAUSIBLE_SNR_DB[1] or (
            settings.snr_db is not None and high <= MOST_SNR_DB
        ):
            return
        advice = "check the units of the gains and of p"
        cure: Cure = {"snr_db": _USUAL_SNR_DB}
        physical_db = 30 - self._source.scenario.noise_dbm - 10 * np.log10(self._found.unit_gain)
        if settings.gains == "physical":
            advice = "if the gains are already divided by the noise, drop --gains physical"
        elif high < 0:
            advice = "if the gains are physical, add --gains physical"
        advice += "; if they have no absolute scale, --snr-db X gives them one"
        if settings.snr_db is not None or settings.gain_db is not None:
            advice, cure = f"check {'--gain-db' if settings.snr_db is None else '--snr-db'}, or {advice}", {}
        elif settings.gains is None and PLAUSIBLE_SNR_DB[0] < high + physical_db < _LIKELY_SNR_DB:
            cure = {"gains": "physical"}
        if not high <= MOST_SNR_DB:
            raise FileError(
                f"its SNR reaches {high:.0f} dB, above the limit of {MOST_SNR_DB:.0f}; {advice}", **cure
            )
        self._remarks.warn(
            f"the strongest SNR is {high:.0f} dB, which suggests wrong units; {advice}", **cure
        )

    def _note_knowledge(self) -> None:
        found, drop, settings, remarks = self._found, self._drops[0], self._settings, self._remarks
        if drop.H is None:
            remarks.note(
                "channels are drawn from R"
                if drop.H_hat is None
                else "channels are drawn round its estimates"
            )
        if drop.csi in ("perfect", "gains"):
            remarks.note(CSI_NOTES[drop.csi])
        elif drop.handed:
            remarks.note("each AP is handed its own estimates")
            if found.pilots is None:
                remarks.note("it does not say which pilots made them, so those in the report have no effect")
            repowered = found.p is not None and not np.allclose(
                self._source.scenario.p, found.p[self._source.chosen(0)], atol=0
            )
            rescaled = [
                flag
                for flag, on in (
                    ("--power-mw", repowered),
                    ("--snr-db", settings.snr_db is not None),
                    ("--gain-db", settings.gain_db),
                )
                if on
            ]
            if rescaled and drop.known.any():
                remarks.warn(
                    f"{rescaled[0]} changes only the data's SNR: the file's estimates keep the quality that "
                    "they were made with; --csi covariance estimates anew",
                    csi="covariance",
                )
        else:
            source = "the file's R" if found.R is not None else "R estimated from the realisations"
            remarks.note(f"each AP estimates its channel from the pilots, with {source}")
            if found.R is None:
                self._judge_count(min(d.realisations or 0 for d in self._drops), drop)

    def _judge_count(self, blocks: int, drop: Drop) -> None:
        N, shared = self._found.antennas, len(set(drop.pilots.tolist())) < len(drop.pilots)
        text = (
            f"R comes from just {plural(blocks, 'realisation')}, "
            "so it tells the APs something of the very channels "
            "that they estimate, and the SE is optimistic; --csi gains tells them only the mean gains"
        )
        if blocks == 1 or (blocks < N and shared):
            self._remarks.warn(text, csi="gains")
        elif blocks < _ENOUGH_BLOCKS_AN_ANTENNA * N:
            self._remarks.note(text)

    def _judge_realness(self) -> None:
        samples, drop = self._found.samples, self._drops[0]
        H = drop.H_hat if drop.H is None else drop.H
        if samples is not None and H is not None and H.any() and not H.imag.any():
            self._remarks.warn(
                f"the channels are real: {samples.variable.name} has no imaginary part. If that lies along "
                "an axis, call the axis reim in --axes; if it is in another array, use --vars H=REAL+IMAG",
                **imaginary_part(samples),
            )

    def _judge_emptiness(self, drop: Drop) -> bool:
        if (
            drop.H is None
            or self._settings.gaps == "zero"
            or (heard := drop.H.any(axis=(1, 2, 3))).all()
            or not heard.any()
        ):
            return False
        self._remarks.warn(
            "every channel is zero in these blocks (from 0), which count with SE 0: "
            f"{some(np.flatnonzero(~heard))}; "
            "if they were never measured, write NaN there and add --gaps skip"
        )
        return True

    def _judge_stillness(self, drop: Drop) -> bool:
        if drop.H is None or not (still := diagnosis.still_ues(drop.H)):
            return False
        who = (
            "the channels"
            if len(still) == len(drop.pilots)
            else f"the channels of {some(f'ue{k + 1}' for k in still)}"
        )
        text = f"{who} hardly vary from block to block"
        if drop.handed or drop.csi == "gains":
            self._remarks.note(f"{text}, so the SE is that of one channel and no average over fading")
        else:
            effect = "R estimated from them tells each AP the channel itself, and the SE is optimistic"
            if self._found.R is not None:
                effect = "they are no sample of the fading that R describes"
            self._remarks.warn(
                f"{text}, so {effect}; --csi gains tells the APs only the mean gains, and --csi perfect all",
                csi="gains",
            )
        return True

    def _judge_change(self, drop: Drop) -> bool:
        samples = self._found.H
        if samples is None or drop.H is None:
            return False
        whole = len(drop.H) == samples.blocks
        if (axis := diagnosis.changing_axis(drop.H, samples.block_shape if whole else ())) is None:
            return False
        text = "the mean gains change along the blocks, as if the UEs moved"
        if drop.csi == "perfect":
            self._remarks.note(f"{text}, so each UE's figures are means over its places")
            return True
        advice, cure = "save the places along an axis of their own, and call it drop in --axes", {}
        if axis >= 0:
            words = samples.words.copy()
            words[
                [at for at, word in enumerate(words) if word == "block" and samples.shape[at] > 1][axis]
            ] = "drop"
            advice, cure = f"--axes {','.join(words)} gives each drop its own", {"axes": ",".join(words)}
        self._remarks.warn(f"{text}, but one set of statistics serves them all; {advice}", **cure)
        return True

    def _judge_correlation(self, drop: Drop) -> bool:
        if drop.H is None or self._found.R is None or (off_db := diagnosis.misfit_db(drop.H, drop.R)) is None:
            return False
        effect = "" if drop.handed else "With it the predicted SE does not hold; "
        self._remarks.warn(
            f"R does not fit H: they differ by about {off_db:.0f} dB. Is R of another setup, in other units, "
            f"transposed, or without the line of sight? {effect}--vars R= estimates it from H",
            vars="R=",
        )
        return True

    def _judge_estimates(self, drop: Drop) -> bool:
        if drop.H is None or drop.H_hat is None or drop.R_tilde is None:
            return False
        rounding = 1e-10 * squared(drop.H).mean(axis=(0, 2))
        if (off_db := diagnosis.misfit_db(drop.H - drop.H_hat, drop.R_tilde, rounding)) is None:
            return False
        self._remarks.warn(
            f"the estimates' errors do not fit their covariance: they differ by about {off_db:.0f} dB, so "
            "the predicted SE does not hold; --csi covariance estimates anew",
            csi="covariance",
        )
        return True
