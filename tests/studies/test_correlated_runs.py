"""Correlated studies from end to end, on a real server with real workers."""

import csv
from contextlib import ExitStack

import pytest
from matplotlib import pyplot

from phaseless.errors import InputError, UnfinishedError
from tests.dashboard.visitor import Visitor, faults, words
from tests.error_bars import assert_agrees
from tests.service.harness import Caller, ok

SMALL = {"basis": "sto-3g", "walkers": 16, "streams": 1, "compare": ["fci"]}


def test_an_optimization_steps_to_the_minimum_and_extends(client, embedded, tmp_path):
    """H₂⁺ needs no sampling. Its bond in STO-3G is 1.061 Å long."""
    study = client.submit(study="optimization", molecule="H 0 0 0; H 0 0 1.0", charge=1, **SMALL)
    result = study.wait()
    assert len(result.points) > 1 and not result.warnings
    assert result.structure["H0–H1"].mean == pytest.approx(1.0606, abs=1e-3)
    with pytest.raises(InputError, match="hartree/bohr"):
        study.extend("1 kcal/mol")
    study.extend(1e-8)
    assert len(study.wait().points) > len(result.points)
    assert client.estimate(molecule=result.geometry, basis="sto-3g").system.charge == 1
    (saved,) = study.export("geometry", tmp_path / "optimized.xyz")
    assert saved.read_text().startswith("2\ncharge=1")
    assert client.estimate(saved, basis="sto-3g").system.charge == 1
    with pytest.raises(InputError, match="Only an optimization"):
        client.get(result.members[0].job).export("geometry", tmp_path / "job.xyz")

    study.export("result", tmp_path / "result.csv")
    rows = [row for row in csv.DictReader((tmp_path / "result.csv").open()) if row["row"] == "component"]
    assert (rows[0]["label"], rows[0]["unit"]) == ("H0–H1", "Å")
    assert "H0–H1" in str(result) and result.to_frame().quantity[0] == "bond"
    pyplot.close(result.plot())
    with Caller(embedded.url, embedded.token) as released:
        page = ok(released.get("/v1/studies", headers={"User-Agent": "python-httpx/0.28"}))
        assert study.id not in [item["id"] for item in page["items"]]
    assert study.id in [each.id for each in client.studies()]


@pytest.mark.stochastic
def test_a_gradient_agrees_with_full_ci_and_has_a_page(client, embedded, seed):
    molecule = "H 0 0 0; H 0 0 0.9; H 0 0 2.3; H 0 0 3.2"
    fields = SMALL | {"walkers": 128}  # with 16, one walker can carry the shortest run many error bars away
    result = client.submit(study="gradient", molecule=molecule, target_error=2e-3, seed=seed, **fields).wait()
    gradient = result.gradient
    assert_agrees(gradient.mean, gradient.error, gradient.compare["fci"], allowance=3e-4)
    assert 0 < gradient.error[0][2] <= 2e-3 < abs(gradient.mean[0][2] - gradient.mean_field[0][2]) / 5
    assert len(result.members) == 3 and result.correlated
    pyplot.close(result.plot())
    with ExitStack() as site:
        site.url = embedded.url
        visitor = Visitor(site, embedded.token)
        text = words(visitor.get(f"studies/{result.id}"))
        assert "Target error / hartree/bohr 0.002" in text and "AFQMC / hartree/bohr FCI" in text
        assert "symmetry makes zero" in text and result.id in visitor.get("studies").text
        refused = visitor.send_form(f"studies/{result.id}/extend", {"target_error": "0.01"})
        assert "hartree/bohr already" in faults(refused)["target_error"]


def test_a_jump_fails_a_derivative_and_names_its_member(client):
    """In STO-3G, UHF parts from RHF at 1.15 Å."""
    fields = SMALL | {"molecule": "H 0 0 0; H 0 0 1.15", "trial": "hf", "blocks": 2}
    with pytest.raises(UnfinishedError, match=r"Member slope 1 .* The trial jumps"):
        client.submit(study="gradient", step=0.2, **fields).wait()


def test_fragments_that_are_not_those_of_the_complex_are_sampled_independently(client):
    """Pulled apart, this gives two neutral molecules, and not the two ions that are asked for."""
    molecule = "H 0 0 0; H 0 0 0.74; H 0 0 3; H 0 0 3.74"
    fragments = [{"atoms": [0, 1], "charge": 2}, {"atoms": [2, 3], "charge": -2}]
    fields = SMALL | {"molecule": molecule, "trial": "cisd", "blocks": 20}
    result = client.submit(study="interaction", fragments=fragments, **fields).wait()
    assert not result.correlated and "sampled independently" in " ".join(result.warnings)
    assert result.energy.mean == pytest.approx(sum(m.coefficient * m.energy.mean for m in result.members))
