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
    if route == "wheel":
        await pytest_finds_the_plugin(home / "bin" / "python", work, tmp_path / "project")


async def pytest_finds_the_plugin(python, unrelated, project):
    """A project with an `emulator` and `nodes` of its own is left alone, and another gets the fixture."""
    (unrelated / "random.py").unlink()
    (unrelated / "test_other.py").write_text(
        "import sys\n"
        "def test_other():\n"
        "    assert 'stripe_emu_pytest' in sys.modules\n"
        "    assert not {'emulator', 'nodes', 'zmq'} & set(sys.modules)\n"
    )
    project.mkdir()
    shutil.copy(ROOT / "examples" / "test_my_stripe.py", project)
    for folder, more in ((unrelated, ()), (project, ("-k", "outlives"))):
        outcome = await command("-m", "pytest", "--strict-markers", *more, program=python, cwd=folder)
        assert (outcome.status, "1 passed" in outcome.out) == (0, True), outcome.out
