"""The examples in the auditor's and operator's guides run as they are written, and the docs fit the product."""

import os
import re
import subprocess
import sys
from pathlib import Path

import click
import pytest

from credid.cli.main import main

pytestmark = pytest.mark.quick

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/README.md")]


def run_examples(page, stack, folder):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"CREDID_HOME": str(stack.home.path), "PATH": path}
    for language, code in re.findall(r"```(sh|python)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL):
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, code + done.stderr
        yield done.stdout


def test_the_auditors_guide(stack, tmp_path):
    (reply,) = stack.marked("acme")
    (tmp_path / "essay.txt").write_text(reply.text)
    table, from_python, handed_on, again, checks = run_examples("docs/auditor.md", stack, tmp_path)
    assert "attributed  acme" in table
    assert again == table
    assert "ok      the page shows what was signed" in handed_on
    assert ",essay.txt,attributed,acme," in (tmp_path / "verdicts.csv").read_text()
    assert from_python.startswith(f"acme {reply.generation_id}")
    assert "ok      essay.txt: attributed" in checks


def test_the_operators_guide(stack, tmp_path):
    overview, _, upkeep = run_examples("docs/operator.md", stack, tmp_path)
    assert "borealis" in overview
    assert (tmp_path / "invitation.txt").read_text().startswith("credid-invitation-")
    assert "rows written" in upkeep


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_command_and_flag_exists(page):
    text = page.read_text()
    for target, anchor in re.findall(r"]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", one).lower().replace(" ", "-") for one in headings]
    for line in re.findall(r"(?:^|`|/bin/|\| )credid ([a-z][^`\n|#&>]*)", text, re.MULTILINE):
        command, words = main, line.split()
        while isinstance(command, click.Group) and words and re.fullmatch(r"[a-z][a-z-]*", words[0]):
            command = command.get_command(click.Context(command), words.pop(0))
            assert command, line
        flags = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
        assert {word.partition("=")[0] for word in words if word.startswith("--")} <= flags | {"--help"}, line
