"""The user's files that a stripe's containers need: a topology, channels, a recording and code."""

import os
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

from emulator.deploy.deployment import Deployment, literal, quoted, swarm_name
from emulator.inputs.settings import Files, Settings, flag, given
from emulator.nr.recordings import is_sigmf
from emulator.nr.sigmf import META_SUFFIX, open_sigmf
from emulator.nr.world import recording_path
from emulator.plan.algorithms import Algorithm
from emulator.scenario.scenario import Scenario
from emulator.scenario.topology import shipped
from emulator.wording.errors import InputError

_SLOT_VARIABLES = {"algo": "STRIPE_ALGO"}
"""The variables that choose another built-in algorithm when the containers start, by setting."""

FUNCTION_SETTINGS = ("pilots", "power_control", "clusters")
"""The settings that may name a function in a file, which only the harness calls."""


class UserFiles:
    """The places of the user's files in the containers, with the lines and the flags that refer to them."""

    def __init__(
        self, settings: Settings, scenario: Scenario, algorithms: Sequence[Algorithm], deployment: Deployment
    ) -> None:
        self._deployment = deployment
        channel_files = _channel_files(settings)
        self._harness_files = _topology_files(scenario) | channel_files
        """The files that only the harness gets, each with its place in the container."""

        self._class_files: dict[Path, str] = {}
        """The files of the user's classes, which every container gets."""

        topology = self._harness_files.get(scenario.topology.path, scenario.topology.name)
        self.topology_flag = f"--topology {literal(topology)}"
        self.channel_flags = [f"--channels {literal(place)}" for place in channel_files.values()]
        if settings.iq is not None:
            recording = _mountable(recording_path(settings.iq).absolute())
            name = recording.with_suffix(META_SUFFIX).name if is_sigmf(recording) else recording.name
            place = "/iq" if recording.is_dir() else f"/iq/{name}"
            self._harness_files |= _recording_files(recording, deployment.swarm)
            self.channel_flags.append(f"--iq {literal(place)}")
        self.algorithm_flags = [self._plug_in_flag(algorithm) for algorithm in algorithms]
        self.node_flags = [self._plug_in_flag(algorithm) for algorithm in algorithms if algorithm.user_class]
        self.function_flags = [
            f"{flag(name)} {literal(self._function_place(name, str(value)))}"
            for name, value in given(settings, FUNCTION_SETTINGS).items()
        ]
        self.configs: dict[Path, str] = {}
        """Under Swarm, the name of each file."""

        if deployment.swarm:
            for number, path in enumerate(self._harness_files | self._class_files, 1):
                self.configs[path] = swarm_name(f"file{number}", path)

    def harness_mounts(self, runs: str) -> list[str]:
        """Return the lines that give the harness its files, after the volume for its `runs`."""
        return self._mounts(self._harness_files | self._class_files, runs)

    def node_mounts(self) -> list[str]:
        """Return the lines that give a node its files."""
        return self._mounts(self._class_files)

    def _plug_in_flag(self, algorithm: Algorithm) -> str:
        """Return the flag that names an algorithm inside a container, and have a user's file mounted."""
        slot = algorithm.slot
        source, _, class_name = algorithm.name.rpartition(":")
        name = algorithm.name
        if source.endswith(".py"):
            mounted_file = self._class_files.setdefault(Path(source), f"/receiver/own_{slot.noun}.py")
            name = f"{mounted_file}:{class_name}"
        if algorithm.user_class is None and slot.setting in _SLOT_VARIABLES:
            return f"{slot.flag} ${{{_SLOT_VARIABLES[slot.setting]}:-{literal(name)}}}"
        return f"{slot.flag} {literal(name)}"

    def _function_place(self, setting: str, value: str) -> str:
        """Return a setting's value as the harness's container needs it, and have a user's file mounted."""
        source, _, function_name = value.rpartition(":")
        if not source.endswith(".py"):
            return value
        path = _mountable(Path(source))
        place = self._class_files.get(path) or self._harness_files.setdefault(
            path, f"/rules/own_{setting}.py"
        )
        return f"{place}:{function_name}"

    def _mounts(self, files: dict[Path, str], *volumes: str) -> list[str]:
        """Return the lines that put files at their places in a container, after any further volumes."""
        targets = {path: quoted(target.replace("$", "$$")) for path, target in files.items()}
        lists = {"volumes": list(volumes), "configs": []}
        for path, target in targets.items():
            if self._deployment.swarm:
                lists["configs"].append(f"{{source: {self.configs[path]}, target: {target}}}")
            else:
                lists["volumes"].append(self._deployment.bind_mount(path, target))
        return [f"{key}: [{', '.join(entries)}]" for key, entries in lists.items() if entries]


def _channel_files(settings: Settings) -> dict[Path, str]:
    """Return the user's channel files, each with its place in the harness's container."""
    channels = settings.channels
    if channels is None:
        return {}
    if not isinstance(channels, Files):
        path = Path(str(channels))
        return {_mountable(path.expanduser()): f"/channels/{path.name}"}
    # Files of different folders may have one name.
    return {
        _mountable(path.expanduser()): f"/channels/{number}-{path.name}"
        for number, path in enumerate(map(Path, channels), 1)
    }


def _recording_files(recording: Path, swarm: bool) -> dict[Path, str]:
    """Return what --iq reads, each with its place in the harness's container. Swarm can take no folder."""
    if recording.is_dir() and not swarm:
        return {recording: "/iq"}
    files = [recording]
    if is_sigmf(recording):
        metas = (
            recording.glob(f"[!.]*{META_SUFFIX}")
            if recording.is_dir()
            else [recording.with_suffix(META_SUFFIX)]
        )
        files = [file for meta in sorted(metas) for file in (meta, open_sigmf(meta).data)]
    return {_mountable(file): f"/iq/{file.name}" for file in files}


def _mountable(path: Path) -> Path:
    """Return a path, or refuse one whose name cannot stand in the file."""
    if not str(path).isprintable():
        raise InputError(f"{str(path)!r} has a control character in its name; rename it")
    return path


def _topology_files(scenario: Scenario) -> dict[Path, str]:
    """Return the user's topology and its CSV files, each with its place in the harness's container."""
    topology = scenario.topology
    if topology.name in shipped():
        return {}
    tables = (*topology.content.stripe, *topology.content.ues, *topology.content.interferers)
    named = [table.positions_csv.replace("\\", "/") for table in tables if table.positions_csv]
    if absolute := [name for name in named if os.path.isabs(name)]:
        raise topology.error(
            "positions_csv", f"a container has no {absolute[0]}; give the path from the topology's folder"
        )
    files = [*map(_mountable, [topology.path, *(topology.path.parent / name for name in named)])]
    root = os.path.commonpath([os.path.abspath(path.parent) for path in files])
    return {path: str(PurePosixPath("/topology", os.path.relpath(path, root))) for path in files}
