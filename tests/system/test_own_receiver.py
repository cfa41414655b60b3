import shutil

import pytest

from emulator import InputError, audit
from tests.cases import ROOT
from tests.command import SMALL, command, report_of, sabotage

EXAMPLE = ROOT / "examples" / "my_receiver.py"


async def test_the_example_gets_counts_se_latency_and_faults(tmp_path):
    algo = f"{EXAMPLE}:MyReceiver"
    report = await report_of(
        algo=algo,
        topology="tree",
        aps=7,
        tau_c=30,
        blocks=40,
        faults=["kill:ap6@10-30"],
        out=tmp_path,
        save_signals=True,
    )
    link = report.links[0]
    assert (link.data_symbols / link.blocks, link.side_symbols / link.blocks) == (2 * 10 * 20, 10)
    assert report.latency.counted_slots == report.latency.model_slots
    assert report.blocks.degraded >= 12 and min(ue.se for ue in report.ues) > 0
    assert audit(tmp_path, algo) == []
    with pytest.raises(InputError, match="pass it as `algo`"):
        audit(tmp_path)


async def test_a_module_that_prints_runs_from_the_current_folder(tmp_path):
    (tmp_path / "lab").mkdir()
    (tmp_path / "lab" / "mr.py").write_text(EXAMPLE.read_text() + "\nprint('loaded')\n")
    outcome = await command("launch", *SMALL, "--algo", "lab.mr:MyReceiver", "--json", cwd=tmp_path)
    assert outcome.report["check"]["passed"]
    assert outcome.err.count("loaded") == 1 + 5


@pytest.mark.parametrize(
    ("right", "wrong", "complaint"),
    [
        ("return None, B,", "return None, B.mT,", "ap1 failed: MyReceiver.update: B has shape (4, 3)"),
        (
            "B = np.linalg",
            "B = 1 / int(not side['gain'].any()) * np.linalg",
            "ap2 failed: MyReceiver.update raised Zero",
        ),
        (
            "return np.eye(len(self.p)) /",
            "return 1 /",
            "cpu failed: MyReceiver.finish: the matrix has shape (3, 1)",
        ),
    ],
)
async def test_a_mistake_names_the_node_and_the_users_line(tmp_path, right, wrong, complaint):
    source = EXAMPLE.read_text().replace(right, wrong)
    (tmp_path / "mine.py").write_text(source)
    outcome = await command("launch", *SMALL, "--algo", "mine.py:MyReceiver", cwd=tmp_path)
    line = source[: source.index(wrong)].count("\n") + 1
    assert outcome.status == 1
    assert complaint in outcome.err and f"mine.py, line {line}: " in outcome.err


@pytest.mark.slow
async def test_a_node_loads_no_code_that_its_own_command_line_does_not_name(tmp_path):
    shutil.copy(EXAMPLE, tmp_path / "mine.py")
    without_algo = """
import nodes.process.program
right = nodes.process.program.run
nodes.process.program.run = lambda arguments: right(arguments[:5] if arguments[0] == "ap2" else arguments)
"""
    outcome = await command(
        "launch", *SMALL, "--algo", "mine.py:MyReceiver", cwd=tmp_path, env=sabotage(tmp_path, without_algo)
    )
    assert outcome.status == 1
    assert "ap2 failed: the run uses a user's receiver; start this node with --algo" in outcome.err
