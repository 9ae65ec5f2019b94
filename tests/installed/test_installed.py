"""The package as a reader gets it: in a new environment, outside the checkout, without extras.

`make installed` runs these. Notebooks run from the wheel, and the ledger from the git URL; a test
shows that both ways install the same code. DACE_EVERY_PAGE=1 runs every chapter, not just a few.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import nbformat
import pytest

from dace.published import SOURCES

ROOT = Path(__file__).resolve().parents[2]
# Between them, these use pandas, sympy, sliders, listings of source, the ledger and saved files.
SOME_PAGES = [
    "book/tour.ipynb",
    "book/own_simulator.ipynb",
    "book/ch2_processes/spectra.ipynb",
    "book/ch3_prediction/blup.ipynb",
]
EXERCISES = sorted(f"exercises/{path.name}" for path in ROOT.glob("exercises/*.ipynb"))
# Each way to install stays on one worker, which then does it once.
WHEEL, GIT = pytest.mark.xdist_group("wheel"), pytest.mark.xdist_group("git")


class Reader:
    """Someone with a folder of their own, and a Python environment in it."""

    def __init__(self, home):
        self.home = home
        subprocess.run([sys.executable, "-m", "venv", home / "env"], check=True)

    def run(self, program, *arguments, is_quiet=False):
        programs = self.home / "env" / "bin"
        environment = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
        environment["PATH"] = f"{programs}{os.pathsep}{environment['PATH']}"
        environment["JUPYTER_PATH"] = str(self.home / "env/share/jupyter")
        environment.pop("PYTHONDONTWRITEBYTECODE", None)  # so the modules in use compile once
        finished = subprocess.run(
            [programs / program, *arguments],
            cwd=self.home,
            env=environment,
            capture_output=True,
            text=True,
        )
        assert finished.returncode == 0, finished.stdout[-3000:] + finished.stderr[-3000:]
        assert not (is_quiet and finished.stderr), finished.stderr
        return finished.stdout

    def install(self, *requirements, constraints=ROOT / "constraints.txt"):
        """With the pip that comes with Python."""
        self.run("pip", "install", "--no-compile", "--constraint", constraints, *requirements)

    def outputs_of(self, page, *options):
        self.run("jupyter-execute", "--inplace", "--timeout=300", *options, page)
        cells = nbformat.read(self.home / page, as_version=4).cells
        return [output for cell in cells for output in cell.get("outputs", ())]


def output_of(*command, cwd=ROOT):
    return subprocess.check_output(command, cwd=cwd, text=True)


def working_tree_as_repository(folder):
    """A repository whose one commit is what `git add --all` would take here."""
    listing = output_of("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard")
    for name in listing.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    settings = ("-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false")
    for step in (["init", "-q"], ["add", "--all"], ["commit", "-q", "-m", "The working tree"]):
        output_of("git", *settings, *step, cwd=folder)
    return folder


def wheel_built_by(reader):
    reader.run("pip", "wheel", "--no-deps", "--wheel-dir", "dist", ROOT)
    (wheel,) = reader.home.glob("dist/*.whl")
    return wheel


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    """Has the wheel."""
    reader = Reader(tmp_path_factory.mktemp("wheel"))
    reader.install(wheel_built_by(reader))
    # The command is run before anything but the package's own dependencies is there.
    reader.advice = reader.run("dace", "notebooks", "blank")
    reader.run("dace", "notebooks", "solved", "--solutions")
    reader.install("nbclient", "ipykernel", "pandas")
    return reader


@pytest.fixture(scope="module")
def git_reader(tmp_path_factory):
    """Has followed the README, and has only the package's dependencies, at their oldest."""
    reader = Reader(tmp_path_factory.mktemp("git"))
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    (command,) = re.findall(r"^pip install (.*git\+URL.*)", readme, re.M)
    url = working_tree_as_repository(tmp_path_factory.mktemp("repository")).as_uri()
    oldest = reader.home / "oldest.txt"
    oldest.write_text(output_of(sys.executable, "tools/oldest_versions.py"))
    reader.install(*shlex.split(command.replace("URL", url), comments=True), constraints=oldest)
    return reader


@pytest.mark.parametrize(
    "way", [pytest.param("reader", marks=WHEEL), pytest.param("git_reader", marks=GIT)]
)
def test_it_is_the_installed_copy_that_runs(way, request):
    reader = request.getfixturevalue(way)
    where = reader.run("python", "-c", "import dace; print(dace.__file__)")
    assert Path(where.strip()).is_relative_to(reader.home)


@GIT
def test_the_git_url_installs_what_the_wheel_holds(git_reader):
    (packages,) = git_reader.home.glob("env/lib/*/site-packages")
    installed = {
        path.relative_to(packages).as_posix(): path.read_bytes()
        for path in packages.glob("dace*/**/*")
        if path.is_file() and path.suffix != ".pyc"
    }
    with zipfile.ZipFile(wheel_built_by(git_reader)) as wheel:
        held = {name: wheel.read(name) for name in wheel.namelist()}
    differing = {name for name, _ in installed.items() ^ held.items()}
    written_by_pip = {"INSTALLER", "RECORD", "REQUESTED", "direct_url.json"}
    assert {name.partition(".dist-info/")[2] or name for name in differing} == written_by_pip
    assert "dace/teaching/pages/book/tour.ipynb" in installed


@GIT
def test_the_ledger_is_reproduced(git_reader):
    ledger = git_reader.run("dace", "reproduce", is_quiet=True)
    for title in SOURCES.values():
        assert f"\n{title}\n" in f"\n{ledger}"
    assert ledger.count("; unexpected 0.") == len(SOURCES) >= 5
    assert ledger.count("agrees") > 400


@WHEEL
def test_every_notebook_is_handed_out_with_advice_on_what_else_to_install(reader):
    written = {path.relative_to(reader.home / "blank") for path in reader.home.glob("blank/**/*")}
    ours = [*ROOT.glob("book/*.ipynb"), *ROOT.glob("book/[!.]*/*.ipynb"), *ROOT.glob("exer*/*nb")]
    assert {path.relative_to(ROOT) for path in ours} <= written
    assert "pip install jupyterlab jupyterlab-myst pandas" in reader.advice


@WHEEL
def test_chapters_run_there(reader):
    pages = [reader.home / "blank" / page for page in SOME_PAGES]
    if os.environ.get("DACE_EVERY_PAGE") == "1":
        pages = sorted(reader.home.glob("blank/book/**/*.ipynb"))
    outputs = [output for page in pages for output in reader.outputs_of(page)]
    assert sum("image/png" in output.get("data", ()) for output in outputs) >= len(SOME_PAGES)


@WHEEL
def test_solutions_pass_their_checks_there(reader):
    outputs = reader.outputs_of("solved/exercises/ch3_prediction.ipynb")
    assert "Exercise 3.3: correct." in "".join(output.get("text", "") for output in outputs)


@WHEEL
@pytest.mark.parametrize("page", EXERCISES)
def test_in_a_blank_exercise_every_check_fails_and_nothing_else_does(reader, page):
    outputs = reader.outputs_of(f"blank/{page}", "--allow-errors")
    errors = [output.evalue for output in outputs if output.output_type == "error"]
    checks = (ROOT / page).read_text(encoding="utf-8").count('"check(')
    assert [error for error in errors if not error.endswith("has no answer yet.")] == []
    assert len(errors) == checks > 0
