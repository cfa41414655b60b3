"""An interrupt during start-up ends a command quietly, with the status of any other interrupt."""

import signal
from pathlib import Path

import pytest

from tests.command import COMMAND, SMALL, command, finish, line_with, sabotage, started

NO_RESULT = (0, "", "Interrupted before there was a result\n")
TO_RESUME = (1, "", "Error: interrupted; run the same command to resume\n")

# Like many a library, this importer swallows whatever the signal's handler raises.
SIGNAL_AT_IMPORT = """
import signal, sys

class Importer:
    def find_spec(self, name, *_):
        if name == {module!r}:
            try:
                signal.raise_signal({number})
            except BaseException:
                pass

sys.meta_path.insert(0, Importer())
"""


async def signalled_at_import(folder, module, number, *arguments, program=COMMAND):
    (folder / "sitecustomize.py").write_text(SIGNAL_AT_IMPORT.format(module=module, number=int(number)))
    outcome = await command(*arguments, program=program, env={"PYTHONPATH": str(folder)}, cwd=folder)
    return outcome.status, outcome.out, outcome.err


@pytest.mark.parametrize(
    ("name", "module", "number", "expected"),
    [
        ("launch", "click", signal.SIGINT, NO_RESULT),
        ("launch", "numpy", signal.SIGINT, NO_RESULT),
        ("compare", "click", signal.SIGTERM, NO_RESULT),
        ("latency", "click", signal.SIGHUP, NO_RESULT),
        ("sweep", "numpy", signal.SIGINT, TO_RESUME),
        ("reproduce", "click", signal.SIGTERM, TO_RESUME),
    ],
)
async def test_during_the_imports(tmp_path, name, module, number, expected):
    assert await signalled_at_import(tmp_path, module, number, name) == expected


async def test_during_a_node_s_imports(tmp_path):
    program = Path(COMMAND).with_name("stripe-emu-node")
    outcome = await signalled_at_import(tmp_path, "numpy", signal.SIGINT, "ap1", program=program)
    assert outcome == (0, "", "")


async def test_while_a_user_s_file_is_loaded(tmp_path):
    (tmp_path / "mine.py").write_text("import signal\nsignal.raise_signal(signal.SIGINT)\n")
    outcome = await command("launch", *SMALL, "--algo", "mine.py:Mine", cwd=tmp_path)
    assert (outcome.status, outcome.out, outcome.err) == NO_RESULT


@pytest.mark.slow
@pytest.mark.parametrize("words", [("launch", "--json"), ("compare", "--algo", "oslp,smr")])
async def test_while_the_nodes_start(tmp_path, words):
    slow_start = sabotage(tmp_path, "import time\nprint('starting', file=sys.stderr)\ntime.sleep(1)")
    async with started(*words, *SMALL, "--out", tmp_path / "run", env=slow_start) as process:
        await line_with(process.stderr, "starting")
        process.send_signal(signal.SIGINT)
        outcome = await finish(process)
    assert (outcome.status, outcome.out, outcome.err) == NO_RESULT
    assert not (tmp_path / "run").exists()
