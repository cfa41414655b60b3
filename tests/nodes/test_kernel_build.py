"""A faulty library is neither built into the package nor used, and the build leaves its sources alone."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from hatch_build import SOURCES, compiled
from nodes.kernel.library import library_name
from tests.cases import ROOT

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

OTHER_FUNCTIONS = ("bfp_pack", "bfp_unpack", "llrs", "doubt", "min_sum", "add_noise", "multiply", "correct")
SOUND = "int bfp_round(void *x, double *y) { y[0] = 19. / 64, y[1] = -45. / 64, y[2] = 1; return 1; }\n"
FAULTS = {
    "a missing function": "",  # as when clang 14 exports only bfp_round.ifunc
    "an unresolved symbol": "extern int nowhere; int bfp_round(void) { return nowhere; }\n",
    "wrong numbers": "int bfp_round(void) { return 1; }\n",
    "an exit while loading": SOUND + "void _exit(int); __attribute__((constructor)) void f() { _exit(9); }\n",
}


def source_with(bfp_round):
    return bfp_round + "".join(f"void {name}(void) {{}}\n" for name in OTHER_FUNCTIONS)


def build_from(folder, source):
    """Run the build on one small C file in place of the kernel's."""
    (folder / SOURCES).mkdir(parents=True)
    shutil.copy(ROOT / SOURCES / "library.py", folder / SOURCES)
    (folder / SOURCES / "all.c").write_text(source)
    return compiled(folder, folder)


@pytest.fixture
def checkout(tmp_path):
    """A copy of the sources, with no library."""
    folder = tmp_path / "checkout"
    for name in ("nodes", "emulator", "topologies"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("*.so"))
    for name in ("pyproject.toml", "hatch_build.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, folder)
    return folder


def python(code, *arguments, cwd, **env):
    done = subprocess.run(
        [sys.executable, "-B", "-c", code, *arguments],
        cwd=cwd,
        env=os.environ | env,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def command(*arguments, **options):
    return python("from emulator.cli.main import main; main()", *arguments, **options)


@pytest.mark.parametrize("fault", FAULTS)
def test_the_build_rejects_a_library_with(tmp_path, fault):
    assert build_from(tmp_path, source_with(FAULTS[fault])) is None
    assert not list(tmp_path.rglob("*.so"))


def test_the_build_goes_on_to_flags_that_give_a_sound_library(tmp_path):
    assert build_from(tmp_path, source_with(f"#ifndef CLONES\n{SOUND}#endif\n")).parent == tmp_path


@pytest.mark.slow
def test_numpy_stands_in_for_a_library_that_does_not_load(checkout):
    library = checkout / SOURCES / library_name(checkout / SOURCES)

    def compile_with(bfp_round):
        compiler = ["cc", "-shared", "-fPIC", "-xc", "-", "-o", library]
        subprocess.run(compiler, input=source_with(bfp_round), text=True, check=True)

    def status():
        return command("--version", cwd=checkout).splitlines()[1]

    compile_with(SOUND)
    assert status() == "compiled kernel: in use"
    os.truncate(library, 5000)
    assert status() == f"compiled kernel: not in use ({library} is cut short)"
    library.write_bytes(b"")
    assert status().startswith(f"compiled kernel: not in use ({library}")
    compile_with(FAULTS["a missing function"])
    assert status() == f"compiled kernel: not in use ({library} lacks the function bfp_round)"
    flags = "--aps 2 --ues 2 --tau-c 20 --blocks 2 --wire bfp9 --json"
    report = json.loads(command("launch", *flags.split(), cwd=checkout))
    assert (report["versions"]["kernel"], report["check"]["passed"]) == ("not in use", True)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["wheel", "editable"])
def test_an_install_gets_the_kernel_and_leaves_the_sources_alone(tmp_path, checkout, kind):
    # A comment changes the library's name, so that the one of this environment cannot stand in.
    with (checkout / SOURCES / "common.h").open("a") as header:
        header.write("/* another release */\n")
    before = sorted(checkout.rglob("*"))
    python(f"import hatchling.build as backend; backend.build_{kind}({str(tmp_path)!r})", cwd=checkout)
    assert sorted(checkout.rglob("*")) == before
    [wheel] = tmp_path.glob("*.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path / "site")
    assert (tmp_path / "site" / "stripe_emu_pytest.py").exists()
    home = checkout if kind == "editable" else tmp_path / "site"
    assert command("--version", cwd=home, PYTHONPATH=str(tmp_path / "site")).endswith("kernel: in use\n")
