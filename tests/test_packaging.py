"""The wheel, installed outside the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import psutil
import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = [marker.parent.name for marker in ROOT.glob("*/py.typed")]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def uv(*arguments):
    return run(sys.executable, "-m", "uv", "--system-certs", *arguments)


def new_environment(folder, *install, constraints=True):
    uv("venv", "--python", sys.executable, folder)
    pins = ["--constraint", ROOT / "constraints.txt"] if constraints else []
    uv("pip", "install", "--python", folder / "bin" / "python", *pins, *install)
    return folder / "bin"


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    copy = tmp_path_factory.mktemp("source")
    for name in FOLDERS:
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, copy)
    return copy


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    uv("build", "--wheel", "--out-dir", folder, shutil.copytree(source, folder / "source"))
    return next(folder.glob("*.whl"))


def test_the_wheel_holds_every_file_and_only_under_credid(source, wheel):
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    files = [file for name in FOLDERS for file in (source / name).rglob("*") if file.is_file()]
    assert packed == {f"credid/{file.relative_to(source)}" for file in files}


def test_the_base_install_from_git_audits_and_verifies_without_torch_or_faust(source, stack, tmp_path):
    repository = shutil.copytree(source, tmp_path / "repository")
    for step in (
        ["init"],
        ["add", "."],
        ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m."],
    ):
        run("git", *step, cwd=repository)
    tools = new_environment(tmp_path / "base", f"credid @ git+file://{repository}")
    installed = {one["name"] for one in json.loads(uv("pip", "list", "--python", tools / "python", "--format=json"))}
    assert not installed & {"torch", "faust-streaming", "numpy", "sqlalchemy"}

    options = {"cwd": tmp_path, "env": os.environ | {"CREDID_HOME": str(stack.home.path)}}
    assert "Commands for auditors:" in run(tools / "credid", "--help", **options)
    verdict = run(tools / "credid", "audit", "-", "--json", input=stack.marked("acme")[0].text, **options)
    assert "attributed" in run(tools / "credid", "verify", "-", input=verdict, **options)
    assert "acme" in run(tools / "credid", "vendor", "list", **options)
    refusal = subprocess.run([tools / "credid", "up"], capture_output=True, text=True, **options)
    assert "`stack` extra" in refusal.stderr


def test_help_loads_nothing_heavy():
    code = "import sys; from credid.cli.main import main; main(['--help'], standalone_mode=False); print(*sys.modules)"
    loaded = run(sys.executable, "-c", code).splitlines()[-1].split()
    assert "credid.cli.researcher.bench" in loaded
    assert not {"torch", "faust", "numpy", "kafka", "pydantic", "httpx"} & set(loaded)


@pytest.mark.timeout(1200)
def test_the_demo_runs_from_a_wheel_installed_with_no_constraints_and_leaves_no_process(wheel, tmp_path):
    """So it takes the newest of each dependency that our own bounds allow, as a vendor's install does."""
    tools = new_environment(tmp_path / "full", f"{wheel}[stack,serve]", constraints=False)
    assert str(tmp_path) in run(tools / "python", "-c", "import credid.ops; print(credid.ops.__file__)", cwd=tmp_path)

    table = run(tools / "credid", "demo", "--home", tmp_path / "home", cwd=tmp_path)
    assert len(re.findall(r" (yes|NO) *$", table, re.MULTILINE)) == 8
    # The keys are fresh and the model chooses how much to say, so a single reply may be too short.
    assert re.search(r"^(?:as generated|hard-wrapped) +(acme|borealis) (\w+) +attributed +\1 +\2 ", table, re.MULTILINE)
    assert re.search(r"^(?!as generated).*  (acme|borealis) \w+ +attributed +\1 ", table, re.MULTILINE)
    others = [one.info for one in psutil.process_iter(["cmdline", "cwd"])]
    assert not [one for one in others if str(tmp_path) in f"{one['cwd']} {one['cmdline']}"]
