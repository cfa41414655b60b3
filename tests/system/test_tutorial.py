import re
import shlex
import sys

from tests.cases import ROOT
from tests.command import COMMAND, command


async def test_every_step_of_the_tutorial_runs(tmp_path):
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    for source, name in re.findall(r"```python\n(# (\S+)\n.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(source)
    lines = "".join(re.findall(r"```sh\n(.*?)```", text, re.DOTALL)).splitlines()
    for program, *arguments in map(shlex.split, lines):
        outcome = await command(
            *arguments, program={"stripe-emu": COMMAND, "python": sys.executable}[program], cwd=tmp_path
        )
        assert (outcome.status, "Warning" in outcome.err) == (0, False), outcome.err
    assert "wire loss" in outcome.out and (tmp_path / "first" / "report.html").exists()
