import re
import sys
from types import SimpleNamespace

import click
import pytest
from click.testing import CliRunner

from credid.cli.main import main
from credid.cli.operator.stack import _announce

pytestmark = pytest.mark.quick

CONTEXT = click.Context(main)
COMMANDS = {name: main.get_command(CONTEXT, name) for name in main.list_commands(CONTEXT)}
GROUPS = {(): main} | {(name,): one for name, one in COMMANDS.items() if isinstance(one, click.Group)}


def help_of(*path):
    return CliRunner().invoke(main, [*path, "--help"], terminal_width=60).output


def test_each_command_stands_once_under_those_who_run_it():
    _, *parts = re.split(r"Commands for (\w+):", help_of())
    listed = {
        who: re.findall(r"^  (\w+)", text, re.MULTILINE) for who, text in zip(parts[::2], parts[1::2], strict=True)
    }
    assert list(listed) == ["auditors", "vendors", "operators", "researchers"]
    assert sorted(name for names in listed.values() for name in names) == sorted(COMMANDS)
    assert [names[0] for names in listed.values()] == ["audit", "vendor", "demo", "eval"]


@pytest.mark.parametrize("path", GROUPS, ids=str)
def test_no_summary_is_cut_off(path):
    shown, group = "".join(help_of(*path).split()), GROUPS[path]
    for name in group.list_commands(CONTEXT):
        first_sentence = re.split(r"(?<=\.)\s", group.get_command(CONTEXT, name).help)[0]
        assert "".join(first_sentence.split()) in shown


@pytest.mark.parametrize("is_terminal", [True, False])
def test_the_ready_line_has_the_consoles_token_only_on_a_terminal(capsys, monkeypatch, is_terminal):
    monkeypatch.setattr(sys.stdout, "isatty", lambda: is_terminal)
    _announce(SimpleNamespace(kafka="k", ttp="t", pages={"console": "http://127.0.0.1:1/#token=secret"}))
    assert (
        capsys.readouterr().out == f"ready kafka=k ttp=t console=http://127.0.0.1:1/{'#token=secret' * is_terminal}\n"
    )
