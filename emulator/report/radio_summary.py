"""What the summary says of the line of sight, the motion and the powers."""

from collections.abc import Sequence

from emulator.inputs.settings import RADIO, names_in
from emulator.report.records import Config, RunRecord, made_moves
from emulator.scenario.radio_model import RadioModel
from emulator.wording.text import figure, plural

RADIO_UNITS = {
    "rician_db": "Rician {} dB",
    "speed_kmh": "{} km/h",
    "carrier_ghz": "{} GHz",
    "block_ms": "{} ms a block",
    "symbol_us": "{} µs a symbol",
    "phase_drift_deg": "{}° drift",
    "power_control": "{} power",
    "power_exponent": "exponent {}",
}
STILL = "The propositions give the SE of a still channel. The measured SE is that of the moving one."

_SE_KINDS = {"propositions": "", "still-channel": "still-channel ", "measured": "measured "}


def radio_words(config: Config) -> list[str]:
    return [
        RADIO_UNITS[name].format(f"{value:g}" if isinstance(value, float) else value)
        for name, value in vars(radio_of(config)).items()
        if value not in (None, "full")
    ]


def radio_of(config: Config) -> RadioModel:
    return RadioModel(**{name: getattr(config, name) for name in names_in(RADIO)})


def se_kind(report: RunRecord) -> str:
    """What must stand before "SE" where `se` is not simply that of the run."""
    return _SE_KINDS[report.se_method] or "ideal-link " * report.config.quantised


def predicted_for(config: Config) -> str:
    """What the downlink's `se` stands for, beside the measured one."""
    return "still channel" if radio_of(config).tracked else "ideal link" if config.quantised else "predicted"


def still_lines(reports: Sequence[RunRecord]) -> list[str]:
    return [STILL] * any(report.se_method == "still-channel" for report in reports)


def along_block_lines(report: RunRecord) -> list[str]:
    lines = []
    for link in ("uplink", "downlink"):
        if len(own := [x for x in report.within_block if x.link == link]) > 1:
            line = f"Along the {link}, the mean SINR goes from {figure(own[0].sinr_measured_db, '.1f')}"
            line += f" to {figure(own[-1].sinr_measured_db, '.1f')} dB"
            if own[0].ber is not None:
                line += f", and the BER from {own[0].ber:.1e} to {figure(own[-1].ber, '.1e')}"
            lines.append(f"{line}.")
    return lines


def move_lines(report: RunRecord) -> list[str]:
    if not (moves := made_moves(report)) or report.drops is None:
        return []
    before, since = (figure(report.drops.each[at].se_mean, ".2f") for at in (0, len(moves)))
    return [
        f"After {plural(len(moves), 'move')} the mean {se_kind(report)}SE is {since} bit/s/Hz, from block "
        f"{moves[-1].first_block:,} on; at the first places it was {before}."
    ]
