"""The store that the benchmarks and the validation suite share."""

import subprocess
import sys

from typer.testing import CliRunner

from tests.conftest import ROOT
from validation import records
from validation.__main__ import app
from validation.records import Records


def test_a_case_is_measured_once_and_replaces_a_figure_from_the_manual(tmp_path):
    stored, values = Records(tmp_path / "some.json"), iter(range(9))
    stored.merge({"old": {"commit": "abc", "published": True, "value": -1}})
    found = [stored.run(name, lambda: {"value": next(values)}) for name in ("new", "old", "new", "old")]
    assert [each["value"] for each in found] == [0, 1, 0, 1]
    assert found[1] == {"commit": records.commit(), "processor": records.processor(), "value": 1}


def test_processes_that_write_at_once_lose_nothing_and_their_folder_is_taken_over(tmp_path, monkeypatch):
    monkeypatch.setenv("BENCHMARK_RESULTS", str(tmp_path / "elsewhere"))
    program = """
import sys
from validation.records import Records
stored = Records.of("some")
for number in range(150):
    stored.add(f"{sys.argv[1]}{number}", {})
"""
    writers = [subprocess.Popen([sys.executable, "-c", program, name], cwd=ROOT) for name in "ab"]
    assert [writer.wait() for writer in writers] == [0, 0]

    monkeypatch.setattr(records, "FOLDER", tmp_path)
    Records(tmp_path / "some.json").add("kept", {})
    assert CliRunner().invoke(app, ["take", str(tmp_path / "elsewhere")]).exit_code == 0
    assert len(records.read(tmp_path / "some.json")) == 301
