import re
import shlex

import pytest
from click.testing import CliRunner

from emulator.cli.group import cli
from tests.command import all_commands, command

COMMANDS = all_commands()


@pytest.mark.parametrize("name", [name for name in COMMANDS if name != "node"])
def test_each_help_explains_every_flag_and_has_examples_that_parse(name):
    shown = CliRunner().invoke(cli, [*name.split(), "--help"], prog_name="stripe-emu").output
    flags = [flag for flag in COMMANDS[name].params if flag.param_type_name == "option"]
    assert [flag.name for flag in flags if not flag.help or flag.opts[0] not in shown] == []
    examples = re.findall(r"^ +stripe-emu (.*)", shown.partition("Example")[2], re.MULTILINE)
    assert examples and all(example.startswith(name) for example in examples)
    for example in examples:
        called = max((known for known in COMMANDS if example.startswith(known)), key=len)
        COMMANDS[called].make_context(called, shlex.split(example.removeprefix(called)))


def test_the_help_of_launch_begins_with_five_flags_and_lists_none_twice():
    shown = CliRunner().invoke(cli, ["launch", "--help"]).output
    first = shown.partition("Start here")[2].partition("\n\n")[0]
    flags = re.compile(r"^  (--[a-z-]+)", re.MULTILINE).findall
    assert flags(first) == flags(shown)[:5] == ["--aps", "--algo", "--channels", "--blocks", "--out"]
    assert len(flags(shown)) == len(set(flags(shown)))


def test_a_flag_has_one_placeholder_in_every_command():
    placeholders = {}
    for flag in (flag for known in COMMANDS.values() for flag in known.params if flag.metavar):
        if "," not in flag.metavar and flag.opts[0] not in ("--out", "--keys"):  # lists, and files or folders
            placeholders.setdefault(flag.opts[0], set()).add(flag.metavar)
    assert {name: found for name, found in placeholders.items() if len(found) > 1} == {}


@pytest.mark.parametrize(
    ("arguments", "error"),
    [
        ("launch --aps 0", "--aps must be at least 1, not 0"),
        ("sweep --drops 0", "--drops must be at least 1, not 0"),
        ("reproduce --workers 5000", "--workers must be at most 1024, not 5000"),
        ("latency --tau-u 10,0", "--tau-u must be at least 1, not 0"),
        ("node ap0 --harness localhost", "the name must be ap1, ap2, …, cpu or radio1, radio2, …, not 'ap0'"),
    ],
)
async def test_every_command_refuses_a_value_in_one_line(arguments, error):
    outcome = await command(*arguments.split())
    assert (outcome.status, outcome.out, outcome.err) == (2, "", f"Error: {error}\n")


async def test_the_node_s_help_has_an_example():
    assert "Example:\n  stripe-emu node ap7" in (await command("node", "--help")).out
