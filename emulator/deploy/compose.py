"""A stripe as containers: a Compose file, or a stack file for Docker Swarm.

The text is written directly, since a YAML library would spell out every service and drop the comments.
"""

import json
import os
import shlex
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from emulator.channels.world import World
from emulator.inputs.settings import (
    BITS,
    CHANNELS,
    DOWNLINK,
    HARDWARE,
    RADIO,
    RECEIVER,
    SCENARIO,
    Settings,
    command_words,
    names_in,
)
from emulator.inputs.validation import validated
from emulator.plan.algorithms import Algorithm, plug_ins
from emulator.plan.hardware import chosen_hardware
from emulator.plan.plan import DASHBOARD_PORT
from emulator.scenario.network import node_name
from emulator.scenario.scenario import Scenario
from emulator.scenario.topology import shipped
from emulator.wording.errors import InputError
from nodes.algorithms.catalogue import SLOTS
from nodes.transport.air_records import groups, radio_names
from nodes.transport.keys import HARNESS, KeyFileError, read_keys

_PASSED_ON = [
    name
    for name in (*names_in(SCENARIO, RADIO, CHANNELS, RECEIVER, DOWNLINK, BITS, HARDWARE), "chunk")
    if name not in ("topology", "channels", *SLOTS)
]
_SLOT_VARIABLES = {"algo": "STRIPE_ALGO"}
"""The variables that choose another built-in algorithm when the containers start, by setting."""

_MOST_CONFIG_BYTES = 500_000  # Swarm's limit
_IMAGE_USER = 10001
_MOST_APS_IN_A_24 = 120

_VARIABLES = """\
#
# STRIPE_ALGO, STRIPE_BLOCKS (0 runs until stopped), STRIPE_PACE (blocks a second) and STRIPE_ARGS
# (any further flags of `stripe-emu launch`) set the run. See docs/containers.md.
"""
_COMPOSE_HELP = """\
#   docker compose up        (its log gives the dashboard's address)
#   STRIPE_BLOCKS=100 docker compose up --exit-code-from harness
#   docker compose cp harness:/runs .
"""
_SWARM_HELP = "#   docker stack deploy --compose-file THIS_FILE stripe\n"


@dataclass(frozen=True)
class Deployment:
    """Paths in the file are written relative to `home`, the folder that it will stand in."""

    swarm: bool
    home: Path
    context: Path
    image: str | None
    keys: str | None


def compose_file(settings: Settings, deployment: Deployment) -> str:
    settings = validated(settings)
    world = World(settings)
    scenario = world.scenario
    if world.file is not None:
        world.remarks()  # refuses here what the harness would refuse in its container
        if deployment.swarm and world.file.path.stat().st_size > _MOST_CONFIG_BYTES:
            raise InputError(
                f"{settings.channels} is larger than the 500 kB that a Swarm config holds; put it in the "
                "image, or in the volume of runs, and name it in STRIPE_ARGS"
            )
    algorithms = list(plug_ins(settings, scenario).values())
    for algorithm in algorithms:
        algorithm.checked_instance(scenario, settings.modulation)
    chosen_hardware(settings, scenario)
    return _Writer(settings, scenario, algorithms, deployment).text()


def _literal(word: object) -> str:
    """A word of a command, safe from Compose's splitting and from its variables."""
    return shlex.quote(str(word)).replace("$", "$$")


def _deploy(restart: str) -> str:
    """Round-robin DNS gives a task's own address, where a virtual one would translate it."""
    return f"endpoint_mode: dnsrr, restart_policy: {{condition: {restart}}}"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


class _Writer:
    def __init__(
        self,
        settings: Settings,
        scenario: Scenario,
        algorithms: Sequence[Algorithm],
        deployment: Deployment,
    ) -> None:
        self._settings, self._scenario, self._to = settings, scenario, deployment
        self._aps = [node_name(ap) for ap in range(scenario.aps)]
        self._harness_files = _topology_files(scenario)
        if settings.channels is not None:
            self._harness_files[_mountable(Path(str(settings.channels)).expanduser())] = self._channels
        self._receiver_files: dict[Path, str] = {}
        self._harness_flags = " ".join(self._plug_in_flag(algorithm) for algorithm in algorithms)
        self._node_flags = "".join(
            f" {self._plug_in_flag(algorithm)}" for algorithm in algorithms if algorithm.own
        )
        self._configs = {
            path: f"file{at}" for at, path in enumerate(self._harness_files | self._receiver_files, 1)
        }
        self._user = _IMAGE_USER
        self._radios = radio_names(scenario.aps)
        if deployment.keys is not None and not Path(deployment.keys, f"{self._radios[0]}.key").exists():
            self._radios = []  # without keys for them, the harness starts one of its own
        if deployment.keys is not None:
            try:
                for name in (HARNESS, "cpu", *self._radios, *self._aps):
                    read_keys(Path(deployment.keys, f"{name}.key"), name)
            except KeyFileError as error:
                raise InputError(str(error)) from None
            # Compose mounts a secret with its owner and mode, so that only the owner can read it.
            self._user = Path(deployment.keys, f"{HARNESS}.key").stat().st_uid

    def _plug_in_flag(self, algorithm: Algorithm) -> str:
        """Return the flag that names an algorithm inside a container, and have a user's file mounted."""
        slot = algorithm.slot
        source, _, class_name = algorithm.name.rpartition(":")
        name = algorithm.name
        if source.endswith(".py"):
            mounted_file = self._receiver_files.setdefault(Path(source), f"/receiver/own_{slot.noun}.py")
            name = f"{mounted_file}:{class_name}"
        if algorithm.own is None and slot.setting in _SLOT_VARIABLES:
            return f"{slot.flag} ${{{_SLOT_VARIABLES[slot.setting]}:-{_literal(name)}}}"
        return f"{slot.flag} {_literal(name)}"

    def text(self) -> str:
        swarm = self._to.swarm
        head = f"# {self._scenario.aps} APs, one container each. Written by `stripe-emu compose`.\n#\n"
        head += (_SWARM_HELP if swarm else _COMPOSE_HELP) + _VARIABLES
        if self._to.keys is None:
            head += (
                "#\n# --insecure leaves out the keys: only these containers are on the stripe's network.\n"
            )
        lines = ['version: "3.8"', ""] if swarm else []
        lines += ["x-node: &node", *(f"  {line}" for line in self._node()), "", "services:"]
        lines += ["  harness:", *(f"    {line}" for line in self._harness()), ""]
        lines += ["  cpu:", *(f"    {line}" for line in self._cpu()), ""]
        for number, group in enumerate(groups(len(self._aps))):
            names = [*self._radios[number : number + 1], *self._aps[group.start : group.stop]]
            lines += [self._service(name, number, name == names[0]) for name in names]
        lines += ["", "volumes:", "  runs: {}"]
        if swarm and len(self._aps) > _MOST_APS_IN_A_24:
            # The rest is room for restarted tasks and for each host's own address.
            subnet = f"10.208.0.0/{32 - (4 * len(self._aps)).bit_length()}"
            lines += [
                "",
                "# Swarm's own choice of subnet holds only about 250 tasks.",
                "networks:",
                "  default:",
                "    driver: overlay",
                f'    ipam: {{config: [{{subnet: "${{STRIPE_SUBNET:-{subnet}}}"}}]}}',
            ]
        if swarm and self._configs:
            lines += [
                "",
                "configs:",
                *(f"  {name}: {{file: {self._path(p)}}}" for p, name in self._configs.items()),
            ]
        if self._to.keys is not None:
            holders = (HARNESS, "cpu", *self._radios, *self._aps)
            files = {name: self._path(Path(self._to.keys, f"{name}.key")) for name in holders}
            lines += ["", "secrets:", *(f"  {name}.key: {{file: {file}}}" for name, file in files.items())]
        return head + "\n" + "\n".join(lines) + "\n"

    def _service(self, name: str, group: int, is_first: bool) -> str:
        """Under Swarm, a radio worker and its APs have one constraint on their host."""
        deploy = f", deploy: *group{group + 1}" * self._to.swarm
        if self._to.swarm and is_first:
            place = f'placement: {{constraints: ["${{STRIPE_PLACE_{group + 1}:-node.platform.os==linux}}"]}}'
            deploy = f", deploy: &group{group + 1} {{{_deploy('on-failure')}, {place}}}"
        return f"  {name}: {{<<: *node, command: [{name}]{self._secret(name, ', ')}{deploy}}}"

    def _shared(self, restart: str) -> list[str]:
        image = self._to.image.replace("$", "$$") if self._to.image else "${STRIPE_IMAGE:-stripe-emu}"
        lines = [f"image: {_quoted(image)}", "init: true", "cap_drop: [ALL]"]
        if self._to.swarm:
            return [*lines, f"deploy: {{{_deploy(restart)}}}"]
        return [
            *lines,
            f'user: "${{STRIPE_USER:-{self._user}}}"',
            *([] if self._to.image else ["pull_policy: never"]),
        ]

    def _node(self) -> list[str]:
        entry = f"stripe-emu-node --harness harness --listen 0.0.0.0 {self._security}{self._node_flags}"
        lines = [
            *self._shared("on-failure"),
            f"entrypoint: {_quoted(entry)}",
            *self._mounts(self._receiver_files),
        ]
        return lines if self._to.swarm else [*lines, "depends_on: [cpu]"]

    def _cpu(self) -> list[str]:
        lines = ["<<: *node", "command: [cpu]", *filter(None, [self._secret("cpu")])]
        if self._to.swarm:
            return lines
        lines.append("depends_on: []")
        if self._to.image is None:
            lines += [
                "# One service builds the image, since several would race.",
                "build:",
                f"  context: {self._path(self._to.context)}",
                '  network: "${STRIPE_BUILD_NETWORK:-default}"',
                "  args: [BASE_IMAGE, STRIPE_IMAGE, PIP_INDEX_URL, PIP_EXTRA_INDEX_URL, PIP_TRUSTED_HOST]",
            ]
        return lines

    def _harness(self) -> list[str]:
        scenario = self._scenario
        topology = self._harness_files.get(scenario.topology.path, scenario.topology.name)
        flags = " ".join(map(_literal, command_words(self._settings, _PASSED_ON)))
        flags += f" --channels {_literal(self._channels)}" if self._settings.channels else ""
        command = [
            f"launch --listen 0.0.0.0{' --remote-radios' * bool(self._radios)} {self._security}",
            "--timeout-s 600 --out /runs/{time}",
            *([] if self._to.swarm else ["--dashboard --dashboard-host 0.0.0.0"]),
            f"--topology {_literal(topology)} {flags}".rstrip(),
            f"{self._harness_flags} --blocks ${{STRIPE_BLOCKS:-0}} --pace ${{STRIPE_PACE:-5}}",
            "${STRIPE_ARGS:-}",
        ]
        lines = [*self._shared("none"), "command: >-", *(f"  {line}" for line in command)]
        runs = "runs:/runs" if self._to.swarm else '"${STRIPE_RUNS:-runs}:/runs"'
        lines += self._mounts(self._harness_files | self._receiver_files, runs)
        lines += filter(None, [self._secret(HARNESS)])
        if not self._to.swarm:
            lines += [
                f'ports: ["127.0.0.1:${{STRIPE_PORT:-{DASHBOARD_PORT}}}:{DASHBOARD_PORT}"]',
                "# So that it is stopped first, and reports on a whole stripe.",
                f"depends_on: [{', '.join([*self._radios, *self._aps])}]",
            ]
        return lines

    @property
    def _channels(self) -> str:
        return f"/channels/{Path(str(self._settings.channels)).name}"

    @property
    def _security(self) -> str:
        return "--insecure" if self._to.keys is None else "--keys /run/secrets"

    def _secret(self, name: str, before: str = "") -> str:
        return "" if self._to.keys is None else f"{before}secrets: [{name}.key]"

    def _mounts(self, files: dict[Path, str], *volumes: str) -> list[str]:
        targets = {path: _quoted(target.replace("$", "$$")) for path, target in files.items()}
        lists = {"volumes": list(volumes), "configs": []}
        for path, target in targets.items():
            if self._to.swarm:
                lists["configs"].append(f"{{source: {self._configs[path]}, target: {target}}}")
            else:
                lists["volumes"].append(
                    f"{{type: bind, source: {self._path(path)}, target: {target}, read_only: true}}"
                )
        return [f"{key}: [{', '.join(entries)}]" for key, entries in lists.items() if entries]

    def _path(self, path: Path) -> str:
        relative = os.path.relpath(path, self._to.home)
        return _quoted(
            (relative if relative.startswith("..") or relative == "." else f"./{relative}").replace("$", "$$")
        )


def _mountable(path: Path) -> Path:
    if not str(path).isprintable():
        raise InputError(f"{str(path)!r} has a control character in its name; rename it")
    return path


def _topology_files(scenario: Scenario) -> dict[Path, str]:
    """The user's topology and its CSV files, each with its place in the harness's container."""
    topology = scenario.topology
    if topology.name in shipped():
        return {}
    tables = (*topology.content.stripe, *topology.content.ues)
    named = [table.positions_csv.replace("\\", "/") for table in tables if table.positions_csv]
    if absolute := [name for name in named if os.path.isabs(name)]:
        raise topology.error(
            "positions_csv", f"a container has no {absolute[0]}; give the path from the topology's folder"
        )
    files = [*map(_mountable, [topology.path, *(topology.path.parent / name for name in named)])]
    root = os.path.commonpath([os.path.abspath(path.parent) for path in files])
    return {path: str(PurePosixPath("/topology", os.path.relpath(path, root))) for path in files}
