"""The command as pip installs it, away from the checkout.

Each install gets a new environment that borrows this one's libraries, so that nothing is downloaded.
"""

import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest

from tests.cases import ROOT
from tests.command import SMALL, command

SHIPPED = (
    "nodes",
    "emulator",
    "topologies",
    "pyproject.toml",
    "hatch_build.py",
    "README.md",
    "LICENSE",
    ".gitignore",
)


def call(*arguments, cwd=None):
    subprocess.run(list(map(str, arguments)), cwd=cwd, check=True, timeout=200, capture_output=True)


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", "git"])
async def test_it_runs_in_a_folder_with_a_users_own_nodes_and_emulator(tmp_path, route):
    if route == "git" and not shutil.which("git"):
        pytest.skip("needs git")
    source, home, work = (tmp_path / name for name in ("source", "venv", "work"))
    source.mkdir()
    for name in SHIPPED:
        (shutil.copytree if (ROOT / name).is_dir() else shutil.copy)(ROOT / name, source / name)
    venv.create(home, symlinks=True)
    libraries = sysconfig.get_path("purelib", vars={"base": str(home)})
    with open(f"{libraries}/zz_borrowed.pth", "w") as borrowed:
        borrowed.write(sysconfig.get_path("purelib"))
    pip = (home / "bin" / "python", "-m", "pip")
    if route == "wheel":
        call(
            sys.executable, "-m", "pip", "wheel", "--no-deps", "--no-build-isolation", "-w", tmp_path, source
        )
        [package] = tmp_path.glob("*.whl")
    else:
        git = (
            "git",
            "-c",
            "user.name=test",
            "-c",
            "user.email=test@example.invalid",
            "-c",
            "commit.gpgsign=false",
        )
        for step in (("init",), ("add", "."), ("commit", "-m", "copy")):
            call(*git, *step, cwd=source)
        package = f"git+file://{source}"
    call(*pip, "install", "--no-deps", "--no-build-isolation", "--ignore-installed", package)
    shutil.rmtree(source)
    work.mkdir()
    for name in ("nodes.py", "emulator.py", "random.py"):
        (work / name).write_text("raise SystemExit('the wrong module was imported')")
    shutil.copy(ROOT / "examples" / "my_receiver.py", work)
    for algo in ("oslp", "my_receiver.py:MyReceiver"):
        outcome = await command(
            "launch",
            *SMALL,
            "--topology",
            "two-stripes",
            "--algo",
            algo,
            "--json",
            program=home / "bin" / "stripe-emu",
            cwd=work,
        )
        assert (outcome.status, outcome.err, outcome.report["check"]["passed"]) == (0, "", True)
    where = await command(
        "-Pc", "import nodes; print(nodes.__file__)", program=home / "bin" / "python", cwd=work
    )
    assert where.out.startswith(str(home))
