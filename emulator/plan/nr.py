"""What an NR uplink changes in a plan, and what it refuses."""

from dataclasses import replace
from typing import Any

from emulator.inputs.nr_keys import USUAL_SLOTS, NrUplink
from emulator.inputs.settings import Settings, given
from emulator.nr.channel import require_within_prefix
from emulator.nr.source import Recording
from emulator.plan.algorithms import Algorithm
from emulator.scenario.nr import require_agreement
from emulator.scenario.scenario import Scenario, given_or
from emulator.wording.errors import InputError
from nodes.datapath.chunking import tile_chunk_fits
from nodes.nr.ofdm import Ofdm
from nodes.nr.pusch import Pusch

_ESTIMATORS_WITHOUT_R = ("ls",)
_USUAL_WINDOW = 2  # slots, each of which is many blocks already


def settings_under_nr(settings: Settings, nr: NrUplink, recording: Recording | None) -> Settings:
    """Return the settings with the PUSCH's QAM and no probe, and with `blocks` as the run's slots.

    Those stay open if nothing names them, since a dashboard then has no end.
    """
    require_agreement(settings, nr)
    modulation: Any = nr.pusch.modulation
    return replace(
        settings,
        modulation=modulation,
        probe=False,
        blocks=recording.slots if recording else given_or(settings.blocks, nr.slots),
        window=given(settings, ["window"]).get("window", _USUAL_WINDOW),
    )


def usual_length(settings: Settings, scenario: Scenario) -> int:
    """Return the blocks that the settings or the topology ask for, or under NR the slots."""
    topology = scenario.topology
    if scenario.nr and settings.blocks is None and "blocks" not in topology.keys_in("run"):
        return USUAL_SLOTS
    return int(topology.choose(settings, "blocks"))


def fft_size(scenario: Scenario, recording: Recording | None) -> int | None:
    """Return the size of the APs' FFT, or None if they get grids or there is no NR."""
    if recording:
        return recording.fft_size
    return Ofdm.usual(scenario.nr.pusch).fft_size if scenario.nr else None


def require_nr_runnable(
    scenario: Scenario, estimator: Algorithm | None, recording: Recording | None = None
) -> None:
    """Refuse a channel or a front end that the scenario's NR uplink cannot have."""
    assert scenario.nr is not None
    if recording is None:
        require_within_prefix(scenario.nr.delay_spread_ns, scenario.nr.pusch.scs_khz)
    elif scenario.adc_bits and recording.fft_size is None:
        raise InputError("--adc-bits acts on time samples, and this recording has grids; leave it out")
    elif estimator and not estimator.user_class and estimator.name not in _ESTIMATORS_WITHOUT_R:
        raise InputError(
            f"--estimator {estimator.name} needs the channels' statistics, which --iq does not have; "
            "use ls or your own, or leave it out for the APs' fit to the DMRS"
        )
    if estimator is None and (scenario.csi or scenario.covariance_samples):
        flag = "--csi" if scenario.csi else "--covariance-samples"
        raise InputError(
            f"under --nr an AP fits its channels to the DMRS without statistics, so {flag} has nothing to "
            "act on; add --estimator mmse"
        )


def require_tile_chunk(pusch: Pusch, chunk: int) -> None:
    """Refuse a chunk that cannot be scaled to the narrower last tile."""
    if not tile_chunk_fits(pusch, chunk):
        raise InputError(
            f"--chunk {chunk} does not scale to the last tile, which has {pusch.subcarriers % pusch.tile} "
            f"subcarriers of {pusch.tile}; use a multiple of {pusch.tile}, which is one OFDM symbol of a tile"
        )


def nr_notes(scenario: Scenario, plug_ins: list[Algorithm], recording: Recording | None) -> list[str]:
    """Return what the report says of how the NR uplink was understood."""
    notes = [*scenario.nr.notes] if scenario.nr else []
    if recording and any(algorithm.user_class for algorithm in plug_ins):
        notes.append("a recording has no statistics, so self.R is that of links with an SNR of 0 dB")
    return notes
