"""The manual's examples run as written, and its links lead somewhere."""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from matplotlib import pyplot

from phaseless import Client
from tests.conftest import ROOT
from tests.manual.pages import PAGES, examples, name_of
from tests.service.postgres import free_port

#: What an example that shows only part of a spec is completed with.
REST_OF_SPEC = {"basis": "sto-3g", "molecule": {"file": "water.xyz"}}


def pages_with(language):
    return pytest.mark.parametrize("page", [page for page in PAGES if examples(page, language)], ids=name_of)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working directory, with the example files both in it and under `examples`."""
    for place in (tmp_path, tmp_path / "examples"):
        shutil.copytree(ROOT / "examples", place, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def client(embedded, monkeypatch):
    monkeypatch.setenv("PHASELESS_URL", embedded.url)
    monkeypatch.setenv("PHASELESS_TOKEN", embedded.token)
    with Client() as connected:
        yield connected
        for job in connected.jobs():
            job.cancel()


@pages_with("python")
def test_python_examples_run(page, folder, client):
    pyplot.switch_backend("agg")
    names, before = {}, {job.id for job in client.jobs()}
    for code in examples(page, "python"):
        exec(compile(code, page.name, "exec"), names)
    pyplot.close("all")
    statuses = [job.status for job in client.jobs() if job.id not in before]
    assert "failed" not in statuses
    assert statuses or names["analysis"].energy.reliable


@pages_with("toml")
def test_specs_are_accepted(page, folder, client):
    (folder / "paper.nw").write_text("O S\n 5.0 1.0\nO S\n 1.0 1.0\nO P\n 1.0 1.0\n")
    (folder / "paper-ecp.nw").write_text("O nelec 2\nO ul\n2 1.0 0.5\n")
    for text in examples(page, "toml"):
        spec = tomllib.loads(text)
        assert client.estimate(spec if "study" in spec else REST_OF_SPEC | spec).core_seconds > 0


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda path: path.name)
def test_example_files_are_accepted(path, client):
    assert client.estimate(path).core_seconds > 0


def test_the_tutorials_commands_run(folder):
    script = "".join(examples(ROOT / "docs/tutorial.md", "sh")).replace("8000", str(free_port()))
    environment = {key: value for key, value in os.environ.items() if not key.startswith("PHASELESS_")}
    environment |= {"PHASELESS_HOME": str(folder / "home"), "no_proxy": "127.0.0.1", "COLUMNS": "200"}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"
    with (folder / "output").open("w") as output:
        command = ["bash", "-ec", f"trap 'kill $(jobs -p) 2>/dev/null || true; wait' EXIT\n{script}"]
        status = subprocess.run(command, env=environment, stdout=output, stderr=output).returncode
    text = (folder / "output").read_text()
    assert status == 0, text
    workers, _, adas_jobs = text.rpartition("\nid ")
    assert "second" in workers and "water for all" in adas_jobs and "small water" not in adas_jobs
    assert (folder / "blocks.csv").read_text().count("\n") > 50


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_to_files_and_headings(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", page.read_text("utf-8")):
        name, _, anchor = target.partition("#")
        path = page.parent / name if name else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], (
                target
            )
