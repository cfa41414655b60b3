"""The report's `config`, and the words that name a run by it."""

from dataclasses import dataclass, field, fields
from pathlib import PurePath

from emulator.inputs.nr_keys import KEYS
from emulator.inputs.settings import RADIO, RunSettings, names_in
from emulator.plan.plan import Plan
from emulator.plan.se_method import choice_of
from emulator.report.labels import setting_label
from emulator.scenario.radio_model import RadioModel
from emulator.wording.text import assigned


@dataclass(frozen=True, kw_only=True)
class Config(RunSettings):
    """Every setting as it took effect. The fields below are never left open, or are no settings."""

    algo: str = field()
    precoder: str | None = None
    topology: str = field()
    aps: int = field()
    antennas: int = field()
    ues: int = field()
    tau_c: int = field()
    tau_p: int = field()
    power_mw: float | tuple[float, ...] = field()
    """One number if all UEs share it."""
    noise_dbm: float = field()
    seed: int = field()
    channels: str | None = field()
    estimator: str | None = None
    clusters: str | None = None
    pilots: str | None = None
    power_control: str | None = None
    blocks: int = field()
    chunk: int = field()
    faults: tuple[str, ...] = field()
    bypass: bool = field()
    bandwidth_mhz: float = field()
    nr: str | None = None
    iq: str | None = None
    propagation: dict[str, float]
    encrypted: bool

    @property
    def tau_u(self) -> int:
        """The uplink's data symbols in a block."""
        return self.tau_c - self.tau_p - (self.tau_d or 0)

    @property
    def quantised(self) -> bool:
        """Whether the data or the side information travels in a format of fewer bits than a double's."""
        return {self.wire, self.side_wire} != {"f64"}


def effective_config(plan: Plan) -> Config:
    """Return each setting as the plan has it under the same name, or else as it was given."""
    topology = plan.scenario.topology
    values = {
        setting.name: getattr(plan, setting.name, getattr(plan.settings, setting.name))
        for setting in fields(RunSettings)
    }
    values |= plan.scenario.effective_settings(plan.settings) | plan.algorithm.config_values(plan.estimator)
    values["faults"] = tuple(map(str, plan.faults))
    values["blocks"] = plan.blocks // plan.blocks_a_slot
    if values["estimator"] is None and not (plan.drop.has_given_estimates or plan.scenario.nr):
        values["estimator"] = "mmse"
    values["bandwidth_mhz"] = plan.scenario.bandwidth_mhz
    values["iq"] = None if plan.settings.iq is None else str(plan.settings.iq)
    values["listen"] = plan.settings.listen
    values["precoder"] = plan.downlink.algorithm.name if plan.downlink else None
    values["power_control"] = plan.scenario.radio.power_control or topology.choose(
        plan.settings, "power_control"
    )
    values["se"] = choice_of(plan.se_method)
    if plan.hardware:
        values |= plan.hardware.settled
    return Config(
        **values,
        propagation=topology.content.propagation.model_dump(),
        encrypted=plan.keys is not None,
    )


def radio_of(config: Config) -> RadioModel:
    """Return a run's line of sight, motion and power control."""
    return RadioModel(**{name: getattr(config, name) for name in names_in(RADIO)})


def scenario_line(config: Config) -> str:
    """Return a run's scenario in one line, such as "paper: L=24 N=4 K=10 τc=2000 τp=10 seed=0"."""
    file = config.iq or config.channels
    source = config.topology if file is None else PurePath(file).name or file
    block = f"τc={config.tau_c} τp={config.tau_p}" if config.nr is None else _main_nr_keys(config.nr)
    line = f"{source}: L={config.aps} N={config.antennas} K={config.ues} {block}"
    if config.tau_d:
        line += f" τd={config.tau_d}"
    if config.iq is None:
        line += f" seed={config.seed}"
    if config.csi:
        line += f" csi={config.csi}"
    if config.estimator and (config.estimator != "mmse" or config.nr):
        line += f" estimator={config.estimator}"
    for name in ("covariance_samples", "adc_bits"):
        if getattr(config, name):
            line += f" {name}={getattr(config, name)}"
    if config.clusters:
        line += f" clusters={config.clusters}"
    if config.pilots:
        line += f" pilots={config.pilots}"
    if config.interferers:
        line += f" interferers={config.interferers}"
    if config.interferers and config.interferer_mw is not None:
        line += f" of {config.interferer_mw:g} mW"
    if config.modulation != "gaussian":
        line += f" {config.modulation}"
    for name in names_in(RADIO):
        value = getattr(config, name)
        if value not in (None, "full"):
            line += ", " + setting_label(name, f"{value:g}" if isinstance(value, float) else str(value))
    return line


def _main_nr_keys(keys: str) -> str:
    """Return those keys of --nr that name a run: the carrier, the scheme, the tile and any unusual one."""
    values = dict(entry.partition("=")[::2] for entry in keys.split(","))
    unusual = [
        name for name, key in KEYS.items() if key.default is not None and values.get(name) != str(key.default)
    ]
    return " ".join(
        f"{name}={value}" for name, value in values.items() if name in ("prbs", "mcs", "tile", *unusual)
    )


def run_line(config: Config) -> str:
    """Return the scenario's line, which also says so if the run had no processes of its own."""
    return f"{scenario_line(config)}, in process" if config.in_process else scenario_line(config)


def receiver_name(config: Config) -> str:
    """Return the receiver with its parameters and any number formats, such as "cg (iterations=10)"."""
    details = assigned(config.params)
    if config.quantised:
        details += [config.wire, f"side {config.side_wire}"]
        if config.rounding == "truncate":
            details.append("truncated")
    return f"{config.algo} ({', '.join(details)})" if details else config.algo
