"""The manual's batch runs as written."""

import csv
import shlex
import shutil

from tests.client.command_line import commands_for
from tests.conftest import ROOT
from tests.manual.pages import examples


def test_the_batch_gives_a_row_for_each_file(embedded, tmp_path, monkeypatch, capsys):
    shutil.copytree(ROOT / "examples", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    (command,) = (example for example in examples(ROOT / "docs/reference/cli.md", "sh") if "--csv" in example)
    words = shlex.split(command)[1:]
    outcome = commands_for(embedded.url, embedded.token, monkeypatch, capsys)(*words)
    assert outcome.status == 0, outcome.err
    rows = list(csv.DictReader((tmp_path / "energies.csv").read_text("utf-8").splitlines()))
    assert {("H2O", "0"), ("HO", "-1")} <= {(row["formula"], row["charge"]) for row in rows}
    assert all(float(row["energy"]) < float(row["mean_field_energy"]) for row in rows)
