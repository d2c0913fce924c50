"""The benchmark sets: their choice and their store. The calculations themselves are too long for a test."""

import json
import tomllib

from typer.testing import CliRunner

from phaseless.results import Estimate
from tests.conftest import ROOT
from tests.error_bars import assert_agrees
from tests.manual.pages import examples
from tests.studies.members import species
from validation.case import Case
from validation.sets import costs, definitions, store
from validation.sets.__main__ import app
from validation.sets.assembly import Assembly

SETS = definitions.sets()


def test_the_store_holds_only_the_sets_jobs():
    needed = {key for each in SETS.values() for key in costs.jobs(each)}
    assert json.loads(store.PATH.read_bytes()).keys() <= needed


def test_the_sets_have_their_sizes_and_share_their_species():
    assert [len(each.cases) for each in SETS.values()] == [35, 10, 10, 8, 23, 8, 7]
    assert {f"w4-11/{name}" for name in ("be2", "b2", "c2", "bn", "of")} < {
        c.name for c in SETS["w4-11"].cases
    }
    totals, *differences = (set(costs.jobs(SETS[name])) for name in SETS if name.startswith("metal"))
    assert len(totals) == 23 and set.union(*differences) == totals


def test_the_manuals_recipes_are_those_of_the_sets():
    written = [
        spec
        for text in examples(ROOT / "docs/how-to/basis-limit.md", "toml")
        if "method" in (spec := tomllib.loads(text))
    ]
    recipes = definitions.ATOMIZATION, definitions.BARRIER, definitions.INTERACTION
    for spec, recipe in zip(written, recipes, strict=True):
        assert all(spec[key] == recipe[key] for key in ("method", "bases", "sampled_basis"))


def test_a_job_is_run_once_whichever_cases_need_it(monkeypatch, tmp_path):
    def dissociation(distance):
        terms = [species(-1, f"H 0 0 0; H 0 0 {distance}"), species(2, "H 0 0 0")]
        recipe = {
            "study": "basis_limit",
            "method": "ccsd",
            "bases": ["cc-pvdz", "cc-pvtz"],
            "sampled_basis": "sto-3g",
        }
        return Case(f"small/{distance}", recipe | {"species": terms}, exact=Estimate(mean=0.1745, error=0))

    small = definitions.Set([dissociation(0.74), dissociation(0.75)], 1e-3)
    monkeypatch.setattr(definitions, "sets", lambda: {"small": small})
    ran, run = [], store.local_job.run
    monkeypatch.setattr(store.local_job, "run", lambda spec: ran.append(spec) or run(spec))

    def jobs_run(*arguments):
        ran.clear()
        result = CliRunner().invoke(app, ["run", *arguments, "--energies", str(tmp_path / "energies.json")])
        assert result.exit_code == 0, result.output
        return len(ran)

    assert [jobs_run("small/0.74"), jobs_run(), jobs_run("--resample")] == [8, 4, 0]
    monkeypatch.setattr(store, "_commit", lambda: "another")
    assert jobs_run("small/0.75", "--resample") == 1
    outcome = Assembly(small.cases[0], small.job_error).outcome(store.Store(tmp_path / "energies.json"))
    # Both methods are exact for two electrons, which leaves the fit's error of under a millihartree.
    assert_agrees(outcome.value.mean, outcome.value.error, 0.1745, allowance=1e-3)
    assert "is no set and no case" in CliRunner().invoke(app, ["run", "small/1"]).output
