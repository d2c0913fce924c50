"""The guides' commands are accepted, their specs are the example files, and the messages that they quote exist."""

import ast
import re
import shlex
import shutil
import tomllib

import pytest

from tests.client.command_line import commands_for
from tests.conftest import ROOT
from tests.manual.pages import examples

GUIDES = ROOT / "docs/how-to"
TASKS = ["barrier", "spin-gap", "geometry", "excited-state", "large-molecule", "choose-a-trial"]


@pytest.mark.parametrize("guide", TASKS)
def test_commands_pass_the_check_at_submission(guide, embedded, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    shutil.copy(ROOT / "examples/hydrogen_fluoride.xyz", tmp_path / "optimized.xyz")
    monkeypatch.chdir(tmp_path)
    command = commands_for(embedded.url, embedded.token, monkeypatch, capsys)
    script = "".join(examples(GUIDES / f"{guide}.md", "sh"))
    lines = re.findall(r"phaseless (?:run|submit|estimate) (.*)", re.sub(r"\$\((.*)\)", r"\1", script))
    assert lines
    for arguments in {tuple(shlex.split(line, comments=True)) for line in lines}:
        outcome = command("estimate", *arguments)
        assert outcome.status == 0, outcome.err


@pytest.mark.parametrize(
    ("guide", "file"), [("barrier", "barrier"), ("spin-gap", "spin_gap"), ("excited-state", "excitation")]
)
def test_a_guides_spec_is_its_example_file(guide, file):
    (shown,) = examples(GUIDES / f"{guide}.md", "toml")
    assert tomllib.loads(shown) == tomllib.loads((ROOT / f"examples/{file}.toml").read_text("utf-8"))


def test_every_quoted_message_is_in_the_source():
    quoted = re.findall(r"^> (.*)", (GUIDES / "troubleshooting.md").read_text("utf-8"), re.MULTILINE)
    packages = ["client", "engine", "server", "worker"]
    source = "\n".join(
        text for name in packages for path in (ROOT / name).rglob("*.py") for text in strings(path)
    )
    assert quoted
    assert [message for message in quoted if message not in source] == []


def strings(path):
    """All but the docstrings, with … for each value of an f-string."""
    nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.JoinedStr):
            yield "".join(part.value if isinstance(part, ast.Constant) else "…" for part in node.values)
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
            yield node.value
