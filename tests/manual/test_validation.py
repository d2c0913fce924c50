"""The validation suite: its specs and its runner. The calculations themselves are too long for a test."""

import json
from dataclasses import replace

import pytest
from pyscf import fci, gto, scf
from typer.testing import CliRunner

from phaseless.results import Estimate
from tests.error_bars import assert_agrees
from validation import case, four_electrons, records, running
from validation.__main__ import app

HYDROGEN = case.Case(
    "small/H2",
    {
        "molecule": {"geometry": "H 0 0 0; H 0 0 0.74"},
        "basis": "sto-3g",
        "trial": "hf",
        "sampling": {"walkers": 64},
    },
    exact=Estimate(mean=-1.137284, error=0),
)


def test_the_server_accepts_the_specs_that_are_written(client, tmp_path):
    assert CliRunner().invoke(app, ["specs", str(tmp_path)]).exit_code == 0
    counts = {folder.name: len(list(folder.iterdir())) for folder in (tmp_path / "not-run").iterdir()}
    assert counts == {"all-w4-11": 140, "all-a24": 24, "all-metals": 46}
    for folder in {path.parent for path in tmp_path.rglob("*.json")}:
        path = min(folder.glob("*.json"), key=lambda path: path.stat().st_size)
        if "ecp_file" not in path.read_text():
            assert client.estimate(path).core_seconds > 0, json.loads(path.read_text())["name"]


@pytest.mark.parametrize("distance", [1.0, four_electrons.SIDE, 1.7])
def test_the_solver_for_four_electrons_agrees_with_pyscf(distance):
    atoms = [("H", (x, 0, z)) for x in (0, distance) for z in (0, four_electrons.SIDE)]
    mean_field = scf.RHF(gto.M(atom=atoms, basis="6-31g", verbose=0)).run()
    solver = fci.addons.fix_spin(fci.FCI(mean_field), ss=0)
    exact = min(solver.kernel(nroots=3)[0])
    assert four_electrons.energy("6-31g", distance) == pytest.approx(exact, abs=5e-6)


@pytest.mark.stochastic
def test_a_case_is_run_once_and_found_again(client, tmp_path, seed):
    spec = HYDROGEN.spec | {"trial": "hf", "sampling": {"walkers": 64, "seed": seed}}
    hydrogen = replace(HYDROGEN, name=f"small/H2 ({seed})", spec=spec)
    needy = replace(HYDROGEN, name="small/needy", spec=HYDROGEN.spec | {"basis": {"file": "absent.nw"}})
    (_, reason), (_, outcome) = running.run(client, [hydrogen, needy], tmp_path)
    assert "absent.nw" in reason
    # One millihartree allows for the phaseless constraint.
    assert_agrees(outcome.value.mean, outcome.value.error, hydrogen.exact.mean, allowance=1e-3)
    ((_, again),) = running.run(client, [hydrogen], tmp_path)
    assert again.value == outcome.value and len(client.jobs(name=hydrogen.name)) == 1

    case.record(tmp_path / "results.json", hydrogen.name, outcome)
    assert case.load(tmp_path / "results.json") == {hydrogen.name: outcome}
    assert records.read(tmp_path / "results.json")[hydrogen.name]["commit"] == records.commit()
