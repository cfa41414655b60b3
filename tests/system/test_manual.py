"""The commands that the README and the tutorial print, run as a user runs them."""

import asyncio
import re
import shlex
import shutil
import signal
import sys

import pytest

from tests.cases import ROOT
from tests.command import COMMAND, command, fetch, finish, line_with, started

README, TUTORIAL = ((ROOT / name).read_text(encoding="utf-8") for name in ("README.md", "docs/tutorial.md"))
SHORT = ("--tau-c", 110)


def blocks(text, language):
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def commands(text):
    return [shlex.split(line, comments=True) for block in blocks(text, "sh") for line in block.splitlines()]


@pytest.mark.slow
async def test_every_step_of_the_tutorial_runs(tmp_path):
    for source in blocks(TUTORIAL, "python"):
        (tmp_path / source.split()[1]).write_text(source)
    for program, *arguments in commands(TUTORIAL):
        outcome = await command(
            *arguments, program={"stripe-emu": COMMAND, "python": sys.executable}[program], cwd=tmp_path
        )
        assert (outcome.status, "Warning" in outcome.err) == (0, False), outcome.err
    assert "wire loss" in outcome.out and (tmp_path / "first" / "report.html").exists()


async def make(target):
    """In this environment, which is not installed again. Of the suite, one other test runs."""
    if not shutil.which("make"):
        pytest.skip("needs make")
    narrowed, shown = {
        "run": ("--no-probe --blocks 5", "all 24 links"),
        "test": ("-n0 tests/nodes/test_imports.py", "1 passed"),
    }[target]
    arguments = (f"VENV={sys.prefix}", f"--old-file={sys.prefix}/.{target}", f"ARGS={narrowed}")
    outcome = await command(target, *arguments, program="make", cwd=ROOT, env={"MAKEFLAGS": ""})
    assert (outcome.status, shown in outcome.out) == (0, True), outcome.err


async def dashboard(arguments, folder):
    async with started(*arguments, "--dashboard-port", 0, cwd=folder) as process:
        url = (await line_with(process.stderr, "Dashboard:")).split()[-1]
        await line_with(process.stderr, "check passed")
        assert "<title>stripe-emu</title>" in await asyncio.to_thread(fetch, url)
        process.send_signal(signal.SIGINT)
        assert (await finish(process)).status == 0


QUESTIONS = [shlex.split(line) for line in re.findall(r"\? \| `(.*)` \|", README)]
REPRODUCE = ["stripe-emu", "reproduce"]
RUN_HERE = [["make", "run"], ["make", "test"], *(words for words in QUESTIONS if words != REPRODUCE)]


@pytest.mark.slow
@pytest.mark.parametrize("words", RUN_HERE, ids=" ".join)
async def test_each_command_of_the_readme_runs(tmp_path, words):
    """`docker compose up` has tests/containers, and `reproduce` has test_every_kind.py.

    The dashboard gets any port, and most runs get shorter blocks.
    """
    for name in ("examples", "tests"):
        (tmp_path / name).symlink_to(ROOT / name)
    match words:
        case ["make", target]:
            await make(target)
        case ["stripe-emu", "channels", file]:
            outcome = await command("channels", file, cwd=tmp_path)
            assert (outcome.status, "stripe-emu launch --channels" in outcome.out) == (0, True)
        case ["stripe-emu", *arguments] if "--dashboard" in arguments:
            await dashboard([*arguments, *SHORT], tmp_path)
        case ["stripe-emu", *arguments]:
            as_it_stands = "runs/first" in arguments or "--link-gbit" in arguments
            outcome = await command(*arguments, *SHORT * (not as_it_stands), cwd=tmp_path)
            assert (outcome.status, "Warning" in outcome.err) == (0, False), outcome.err
            assert re.search("SE|GMI", outcome.out)
        case _:
            pytest.fail("this test does not know how to run it")


def test_the_readme_begins_with_two_commands_and_then_the_questions():
    assert commands(README) == [["make", "run"], ["docker", "compose", "up"]]
    assert len(QUESTIONS) == README.count("? |") > 10 and "`make test`" in README
    assert REPRODUCE in QUESTIONS


@pytest.mark.slow
async def test_the_readme_s_python_runs(tmp_path):
    [source] = blocks(README, "python")
    outcome = await command("-c", source, program=sys.executable, cwd=tmp_path)
    assert (outcome.status, outcome.out.split()[1:]) == (0, ["39800", "2013"])
