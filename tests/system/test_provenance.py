"""A result belongs to the code and the inputs that made it."""

import sys

import pytest

from tests.cases import ROOT
from tests.command import command

EXAMPLE = (ROOT / "examples" / "my_receiver.py").read_text()
SCALED = EXAMPLE.replace("solve(Sigma,", "solve(Sigma + np.diag([WEIGHT, 0, 0, 0]),")
TWICE = """
import os, pathlib, sys
from emulator import Settings, launch
{first}
def run(check):
    report = launch(Settings(aps=2, ues=3, tau_c=30, blocks=3, algo={algo!r}, check=check))
    print(report.ues[0].se, len(report.warnings))
if {edit}:
    run(True)
    path = pathlib.Path({path!r})
    before = path.stat()
    path.write_text(path.read_text().replace("1e0", "1e4"))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))  # so that cached bytecode passes for current
run(False)
run(True)
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algo", "files", "first"),
    [
        ("mine:MyReceiver", {"mine.py": SCALED + "WEIGHT = 1e0"}, ""),
        ("mine:MyReceiver", {"mine.py": SCALED + "WEIGHT = 1e0"}, "import mine"),
        (
            "mine.py:MyReceiver",
            {"mine.py": SCALED + "from tuning import WEIGHT", "tuning.py": "WEIGHT = 1e0"},
            "",
        ),
        (
            "mine.py:MyReceiver",
            {
                "mine.py": SCALED.replace("        B =", "        from tuning import WEIGHT\n        B ="),
                "tuning.py": "WEIGHT = 1e0",
            },
            "import tuning",
        ),
        (
            "lab.mine:MyReceiver",
            {
                "lab/mine.py": SCALED + "from .deep import tuning\nWEIGHT = tuning.W",
                "lab/deep/tuning.py": "W = 1e0",
            },
            "",
        ),
    ],
    ids=["module", "imported module", "neighbour", "import in a method", "package"],
)
async def test_an_edit_between_two_launches_reaches_the_harness_too(tmp_path, algo, files, first):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)

    async def printed(edit):
        script = TWICE.format(first=first, algo=algo, path=list(files)[-1], edit=edit)
        outcome = await command(
            "-c", script, program=sys.executable, cwd=tmp_path, env={"PYTHONDONTWRITEBYTECODE": ""}
        )
        return outcome.out.split()[::2]

    old, *edited = await printed(True)
    assert edited == (await printed(False)) and old not in edited and len(edited) == 2


@pytest.mark.slow
async def test_a_value_that_was_set_only_in_this_python_is_not_ignored_in_silence(tmp_path):
    (tmp_path / "mine.py").write_text(SCALED + "WEIGHT = 1e0")
    script = TWICE.format(first="import mine; mine.WEIGHT = 5.0", algo="mine:MyReceiver", path="", edit=False)
    outcome = await command(
        "-c", script + "assert sys.modules['mine'].WEIGHT == 5", program=sys.executable, cwd=tmp_path
    )
    assert outcome.out.split()[1::2] == ["1", "1"]


async def test_nodes_that_compute_something_else_are_noticed_with_the_check_off(tmp_path):
    (tmp_path / "mine.py").write_text(SCALED + "import sys\nWEIGHT = 1e4 if 'spawner' in sys.argv[0] else 1")
    flags = ("--aps", 2, "--tau-c", 30, "--blocks", 3, "--algo", "mine.py:MyReceiver", "--no-check")
    assert "not those of the code that the nodes ran" in (await command("launch", *flags, cwd=tmp_path)).err


@pytest.mark.slow
async def test_a_sweep_replays_before_it_resumes_and_can_be_asked_for_fewer_drops(tmp_path):
    (tmp_path / "mine.py").write_text(SCALED + "import os\nWEIGHT = float(os.environ['WEIGHT'])")

    async def sweep(weight, drops, *flags):
        fixed = (
            "--aps",
            2,
            "--algo",
            "oslp,mine.py:MyReceiver",
            "--realizations",
            3,
            "--workers",
            1,
            "--json",
        )
        return await command("sweep", *fixed, "--drops", drops, *flags, cwd=tmp_path, env={"WEIGHT": weight})

    five, changed, three = await sweep("1", 5), await sweep("1e4", 6), await sweep("1", 3)
    assert (changed.status, "mine.py:MyReceiver no longer gives the results" in changed.err) == (2, True)
    assert "3 of 3 drops are done" in three.err and three.report["results"][1]["drops"] == 3
    [journal] = tmp_path.glob("runs/*/drops.jsonl")
    assert len(journal.read_text().splitlines()) == 1 + 5
    anew = await sweep("1e4", 6, "--overwrite")
    assert "Resuming" not in anew.err and anew.report["results"][1] != five.report["results"][1]
