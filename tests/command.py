"""The installed command, run as a user runs it, and ways to watch its processes."""

import asyncio
import json
import os
import socket
import sys
import tempfile
import urllib.request
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import click
import psutil

from emulator import Settings, Stripe, launch
from emulator.cli.group import cli
from tests.warm import WarmProcess

COMMAND = str(Path(sys.executable).with_name("stripe-emu"))
SMALL = ("--aps", "4", "--ues", "3", "--tau-c", "40", "--blocks", "6")


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def report(self):
        return json.loads(self.out)


@asynccontextmanager
async def started(*arguments, program=COMMAND, env=None, cwd=None):
    process = await asyncio.create_subprocess_exec(
        program,
        *map(str, arguments),
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.PIPE,
        env=os.environ | (env or {}),
        cwd=cwd,
        start_new_session=True,
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        await process.communicate()


async def finish(process, timeout_s=600):
    out, err = await asyncio.wait_for(process.communicate(), timeout_s)
    return _outcome(process.returncode, out, err)


def _outcome(status, out, err):
    assert b"Traceback" not in err, err.decode()
    return Outcome(status, out.decode(), err.decode())


def _forked(arguments, cwd):
    with open(os.devnull) as nothing, tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as err:
        process = WarmProcess([COMMAND, *arguments], [file.fileno() for file in (nothing, out, err)], cwd)
        try:
            status = process.wait(600)
        finally:
            process.kill()
        out.seek(0), err.seek(0)
        return _outcome(status, out.read(), err.read())


async def command(*arguments, **options):
    if sys.platform == "linux" and options.keys() <= {"cwd"}:
        return await asyncio.to_thread(_forked, arguments, options.get("cwd"))
    async with started(*arguments, **options) as process:
        return await finish(process)


def all_commands(group=cli, prefix=""):
    """Every command by its name, such as "topology copy"."""
    found = {}
    for name in group.list_commands(None):
        found[prefix + name] = known = group.get_command(None, name)
        if isinstance(known, click.Group):
            found |= all_commands(known, f"{name} ")
    return found


async def line_with(stream, text, timeout_s=120):
    """Wait for a line of a process's output."""
    async with asyncio.timeout(timeout_s):
        while text not in (line := (await stream.readline()).decode()):
            assert line, f"the output ended without {text!r}"
    return line


async def report_of(**settings):
    """Run a stripe over real processes, and return its report."""
    async with Stripe(Settings(**settings)) as stripe:
        return await stripe.wait()


def report_in_process(**settings):
    """Run a stripe in this process, and return its report. This is the quick way to test a number."""
    return launch(Settings(**settings, in_process=True))


def free_harness_address(host):
    """Return an address on `host` at which the control port and the next one are free."""
    while True:
        with socket.create_server((host, 0)) as control:
            port = control.getsockname()[1]
            try:
                socket.create_server((host, port + 1)).close()
            except OSError:
                continue
        return f"{host}:{port}"


def fetch(url):
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=30) as response:
        return response.read().decode()


def survivors(processes, timeout_s=20):
    _, alive = psutil.wait_procs(processes, timeout_s)
    return [process for process in alive if process.status() != psutil.STATUS_ZOMBIE]


def sabotage(folder, code):
    """An environment in which `code` runs in the nodes' parent before any node starts, and nowhere else."""
    body = "\n".join(f"    {line}" for line in code.strip().splitlines())
    (folder / "sitecustomize.py").write_text(
        f"import sys\nif sys.orig_argv[-1].endswith('spawner.py'):\n{body}\n"
    )
    return {"PYTHONPATH": str(folder)}
