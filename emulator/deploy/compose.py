"""A stripe as containers: a Compose file, or a stack file for Docker Swarm.

The text is written directly, since a YAML library would spell out every service and drop the comments.
"""

from collections.abc import Sequence
from pathlib import Path

from emulator.deploy.deployment import Deployment, literal, quoted, swarm_name
from emulator.deploy.monitoring import MONITORING_VOLUME, monitoring_services
from emulator.deploy.user_files import FUNCTION_SETTINGS, UserFiles
from emulator.inputs.settings import (
    BITS,
    CHANNELS,
    DOWNLINK,
    HARDWARE,
    NR,
    RADIO,
    RECEIVER,
    SCENARIO,
    Settings,
    command_words,
    names_in,
)
from emulator.inputs.validation import validated
from emulator.nr.world import RecordedWorld, open_world
from emulator.plan.addresses import DASHBOARD_PORT
from emulator.plan.algorithms import Algorithm
from emulator.plan.hardware import chosen_hardware
from emulator.plan.nr import require_nr_runnable, settings_under_nr
from emulator.plan.slots import plug_ins
from emulator.report.page import PUBLISHED_PORT_VARIABLE
from emulator.scenario.network import node_name
from emulator.scenario.scenario import Scenario
from emulator.wording.errors import InputError
from nodes.algorithms.catalogue import SLOTS
from nodes.transport.air_records import groups, radio_names
from nodes.transport.keys import HARNESS, KeyFileError, read_keys

_PASSED_ON = [
    name
    for name in (*names_in(SCENARIO, RADIO, CHANNELS, NR, RECEIVER, DOWNLINK, BITS, HARDWARE), "chunk")
    if name not in ("topology", "channels", "iq", *SLOTS, *FUNCTION_SETTINGS)
]
"""The settings that go into the harness's command as they were given."""

_NODE_RESTART = "any"
"""When Swarm restarts a node. One that has ended with its run must come back to wait for the next, since a
new deployment restarts only the services that have changed, which may be the harness alone."""

_IMAGE_USER = 10001
_MOST_APS_IN_A_24 = 120

_VARIABLES = """\
#
# STRIPE_ALGO, STRIPE_BLOCKS (0 runs until stopped), STRIPE_PACE (blocks a second) and STRIPE_ARGS
# (any further flags of `stripe-emu launch`) set the run. See docs/containers.md.
"""
_COMPOSE_HELP = """\
#   docker compose up        (its log gives the dashboard's address)
#   docker compose --profile monitoring up        (with Prometheus and Grafana)
#   STRIPE_BLOCKS=100 docker compose up --exit-code-from harness
#   docker compose run --rm --no-deps -T --entrypoint tar harness -cC / runs | tar -x        (the reports)
"""
_SWARM_HELP = """\
#   docker stack deploy --compose-file THIS_FILE stripe
#
# After a change to a file or key that is named below, write this file again before you deploy it again.
# A stack has no dashboard and no monitoring, since Swarm cannot limit a port to 127.0.0.1.
"""


def compose_file(settings: Settings, deployment: Deployment) -> str:
    """Return the text of the file that runs these settings as containers, if they can run at all."""
    settings = validated(settings)
    world = open_world(settings)
    scenario = world.scenario
    if world.file is not None:
        world.remarks()  # refuses here what the harness would refuse in its container
    algorithms, as_run = plug_ins(settings, scenario), settings
    if scenario.nr:
        recording = world.recording if isinstance(world, RecordedWorld) else None
        as_run = settings_under_nr(settings, scenario.nr, recording)
        require_nr_runnable(scenario, algorithms.get("estimator"), recording)
    for algorithm in algorithms.values():
        algorithm.checked_instance(scenario, as_run.modulation)
    chosen_hardware(settings, scenario)
    slots = as_run.blocks if scenario.nr else None
    return _ComposeWriter(settings, scenario, list(algorithms.values()), deployment, slots or 0).text()


def _deploy_entries(restart: str) -> str:
    """Return what every service's `deploy` holds under Swarm, with this condition for a restart.

    Round-robin DNS gives a task's own address, where a virtual one would translate it.
    """
    return f"endpoint_mode: dnsrr, restart_policy: {{condition: {restart}}}"


class _ComposeWriter:
    """Writes the file for one stripe. Its methods return lines of YAML without their indentation.

    `blocks` is the run's length unless STRIPE_BLOCKS is set. It is 0 but for a given number of NR slots.
    """

    def __init__(
        self,
        settings: Settings,
        scenario: Scenario,
        algorithms: Sequence[Algorithm],
        deployment: Deployment,
        blocks: int,
    ) -> None:
        self._blocks = blocks
        self._settings = settings
        self._scenario = scenario
        self._deployment = deployment
        self._aps = [node_name(ap) for ap in range(scenario.aps)]
        self._files = UserFiles(settings, scenario, algorithms, deployment)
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

    def text(self) -> str:
        """Return the whole file."""
        lines = ['version: "3.8"', ""] if self._deployment.swarm else []
        lines += ["x-node: &node", *(f"  {line}" for line in self._node_template()), "", "services:"]
        lines += ["  harness:", *(f"    {line}" for line in self._harness_service()), ""]
        lines += ["  cpu:", *(f"    {line}" for line in self._cpu_service()), ""]
        for number, group in enumerate(groups(len(self._aps))):
            names = [*self._radios[number : number + 1], *self._aps[group.start : group.stop]]
            lines += [self._service(name, number, is_first=name == names[0]) for name in names]
        if self._deployment.swarm:
            lines += ["", "volumes:", "  runs: {}", *self._swarm_sections()]
        else:
            lines += ["", *(f"  {line}" if line else "" for line in monitoring_services(self._deployment))]
            lines += ["", "volumes:", "  runs: {}", f"  {MONITORING_VOLUME}: {{}}"]
        if self._deployment.keys is not None:
            holders = (HARNESS, "cpu", *self._radios, *self._aps)
            files = {
                name: self._deployment.path_text(Path(self._deployment.keys, f"{name}.key"))
                for name in holders
            }
            lines += ["", "secrets:"]
            lines += [f"  {self._secret_name(name)}: {{file: {file}}}" for name, file in files.items()]
        return self._opening_comment() + "\n" + "\n".join(lines) + "\n"

    def _opening_comment(self) -> str:
        """Return the comment that says what the file is and how to run it."""
        comment = f"# {self._scenario.aps} APs, one container each. Written by `stripe-emu compose`.\n#\n"
        comment += (_SWARM_HELP if self._deployment.swarm else _COMPOSE_HELP) + _VARIABLES
        if self._deployment.keys is None:
            comment += (
                "#\n# --insecure leaves out the keys: only these containers are on the stripe's network.\n"
            )
        return comment

    def _swarm_sections(self) -> list[str]:
        """Return the top-level lines that only Swarm needs: a larger subnet, and the user's files."""
        lines = []
        if len(self._aps) > _MOST_APS_IN_A_24:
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
        if self._files.configs:
            lines += ["", "configs:"]
            lines += [
                f"  {name}: {{file: {self._deployment.path_text(path)}}}"
                for path, name in self._files.configs.items()
            ]
        return lines

    def _service(self, name: str, group: int, is_first: bool) -> str:
        """Return the one line of an AP or a radio worker.

        Under Swarm, a worker and its APs share one constraint on their host, which the first of the `group`
        declares.
        """
        entries = ["<<: *node", f"command: [{name}]", *self._secret(name)]
        if self._deployment.swarm and is_first:
            place = f'placement: {{constraints: ["${{STRIPE_PLACE_{group + 1}:-node.platform.os==linux}}"]}}'
            entries.append(f"deploy: &group{group + 1} {{{_deploy_entries(_NODE_RESTART)}, {place}}}")
        elif self._deployment.swarm:
            entries.append(f"deploy: *group{group + 1}")
        return f"  {name}: {{{', '.join(entries)}}}"

    def _container_lines(self, restart: str) -> list[str]:
        """Return the lines that the harness and the nodes have in common."""
        image = (
            self._deployment.image.replace("$", "$$")
            if self._deployment.image
            else "${STRIPE_IMAGE:-stripe-emu}"
        )
        lines = [f"image: {quoted(image)}", "init: true", "cap_drop: [ALL]"]
        if self._deployment.swarm:
            return [*lines, f"deploy: {{{_deploy_entries(restart)}}}"]
        return [
            *lines,
            f'user: "${{STRIPE_USER:-{self._user}}}"',
            *([] if self._deployment.image else ["pull_policy: never"]),
        ]

    def _node_template(self) -> list[str]:
        """Return the lines that every node inherits."""
        program = "stripe-emu-node --harness harness --listen 0.0.0.0 --quiet"
        entry = " ".join([program, self._security_flag, *self._files.node_flags])
        lines = [
            *self._container_lines(_NODE_RESTART),
            f"entrypoint: {quoted(entry)}",
            *self._files.node_mounts(),
        ]
        return lines if self._deployment.swarm else [*lines, "depends_on: [cpu]"]

    def _cpu_service(self) -> list[str]:
        """Return the CPU's lines. Under Compose, this is also the service that builds the image."""
        lines = ["<<: *node", "command: [cpu]", *self._secret("cpu")]
        if self._deployment.swarm:
            return lines
        lines.append("depends_on: []")
        if self._deployment.image is None:
            lines += [
                "# One service builds the image, since several would race.",
                "build:",
                f"  context: {self._deployment.path_text(self._deployment.context)}",
                '  network: "${STRIPE_BUILD_NETWORK:-default}"',
                "  args: [BASE_IMAGE, STRIPE_IMAGE, PIP_INDEX_URL, PIP_EXTRA_INDEX_URL, PIP_TRUSTED_HOST]",
            ]
        return lines

    def _harness_service(self) -> list[str]:
        """Return the harness's lines, with the command that launches the run."""
        given = map(literal, command_words(self._settings, _PASSED_ON))
        listen = "--listen 0.0.0.0 --remote-radios" if self._radios else "--listen 0.0.0.0"
        length = f"--blocks ${{STRIPE_BLOCKS:-{self._blocks}}} --pace ${{STRIPE_PACE:-5}}"
        command = [
            f"launch {listen} {self._security_flag}",
            "--timeout-s 600 --out /runs/{time}",
            *([] if self._deployment.swarm else ["--dashboard --dashboard-host 0.0.0.0"]),
            " ".join(
                [self._files.topology_flag, *given, *self._files.function_flags, *self._files.channel_flags]
            ),
            " ".join([*self._files.algorithm_flags, length]),
            "${STRIPE_ARGS:-}",
        ]
        lines = [*self._container_lines("none"), "command: >-", *(f"  {line}" for line in command)]
        runs = "runs:/runs" if self._deployment.swarm else '"${STRIPE_RUNS:-runs}:/runs"'
        lines += self._files.harness_mounts(runs)
        lines += self._secret(HARNESS)
        if not self._deployment.swarm:
            port = f"${{STRIPE_PORT:-{DASHBOARD_PORT}}}"
            lines += [
                f'ports: ["127.0.0.1:{port}:{DASHBOARD_PORT}"]',
                f'environment: {{{PUBLISHED_PORT_VARIABLE}: "{port}"}}',
                "stop_grace_period: 60s  # for the report",
                "# So that it is stopped first, and reports on a whole stripe.",
                f"depends_on: [{', '.join([*self._radios, *self._aps])}]",
            ]
        return lines

    @property
    def _security_flag(self) -> str:
        """The flag that gives a process its keys, or lets it run without any."""
        return "--insecure" if self._deployment.keys is None else "--keys /run/secrets"

    def _secret(self, name: str) -> list[str]:
        """Return the line that gives a service its key file, or no line in a run without keys."""
        if self._deployment.keys is None:
            return []
        if self._deployment.swarm:
            return [f"secrets: [{{source: {self._secret_name(name)}, target: {name}.key}}]"]
        return [f"secrets: [{self._secret_name(name)}]"]

    def _secret_name(self, holder: str) -> str:
        """Return the name under which the file declares the key file of a node or of the harness."""
        assert self._deployment.keys is not None
        file_name = f"{holder}.key"
        if self._deployment.swarm:
            return swarm_name(file_name, Path(self._deployment.keys, file_name))
        return file_name
