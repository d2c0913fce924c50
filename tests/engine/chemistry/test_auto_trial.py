"""The default trial: what it picks, and that it comes out right."""

import pytest

from phaseless.errors import InputError
from phaseless_engine import chemistry, preflight, run
from phaseless_engine.chemistry import coupled_cluster, rough_ccsd
from phaseless_engine.chemistry.trials import casscf, cisd, long_list
from phaseless_engine.model.wavefunctions import Ccsd, Cisd, DeterminantList, SingleDeterminant
from tests.engine.chemistry.jobs import ETHYLENE, HYDROXYL, WATER, chain, prepare, spec_of
from tests.error_bars import assert_agrees


@pytest.mark.parametrize(
    ("geometry", "treatment", "patch", "form", "kind", "reason"),
    [
        (WATER, None, None, DeterminantList, "sci", "small enough"),
        (chain(4, 2.0), None, None, DeterminantList, "sci", "small enough"),
        (chain(2, 3.0), None, None, Cisd, "cisd", "exact for two electrons"),
        (WATER, None, (long_list, "MOST_ELECTRONS", 6), Ccsd, "ccsd", "any size"),
        (WATER, "ccsd", (rough_ccsd, "_CYCLES", 1), DeterminantList, "casscf", "did not converge"),
        (WATER, None, (cisd, "MOST_EXCITATIONS", 4), SingleDeterminant, "rhf", "too large"),
        (WATER, "cisd", None, Cisd, "cisd", "One determinant dominates"),
        (HYDROXYL, "cisd", None, Cisd, "cisd", "One determinant dominates"),
        (chain(4, 2.0), "cisd", None, DeterminantList, "casscf", "antibonding"),
        (chain(3, 2.0), "cisd", None, DeterminantList, "casscf", "antibonding"),
        (WATER, "cisd", (cisd, "LARGE_AMPLITUDE", 0.05), DeterminantList, "casscf", "amplitude is"),
        (WATER, "cisd", (coupled_cluster, "_CYCLES", 1), DeterminantList, "casscf", "did not converge"),
        (chain(4, 2.0), "cisd", (casscf, "AUTOMATIC_ORBITALS", 2), Cisd, "cisd", "too many"),
    ],
)
def test_it_says_what_it_picked_and_why(geometry, treatment, patch, form, kind, reason, monkeypatch):
    if patch:
        monkeypatch.setattr(*patch)
    prepared = prepare(geometry, trial={"kind": "auto", "treatment": treatment})
    assert type(prepared.trial) is form
    assert prepared.summary.trial["kind"] == kind
    assert reason in prepared.summary.trial["reason"]
    assert any("rests on UHF" in text for text in prepared.summary.warnings) == (reason == "too many")


@pytest.mark.parametrize(
    ("basis", "fields", "gigabytes", "treatment", "pinned"),
    [
        ("cc-pvdz", {}, 20, "sci", None),
        ("cc-pvtz", {}, 20, "ccsd", None),
        ("cc-pvdz", {}, 0.6, "ccsd", "ccsd"),
        ("cc-pvtz", {}, 0.55, "hf", "hf"),
        ("cc-pvdz", {"estimators": ["dipole"]}, 20, "cisd", None),
        ("cc-pvdz", {"sampling": {"method": "free", "projection_time": 1}}, 20, "cisd", None),
    ],
)
def test_the_estimate_names_the_best_treatment_that_fits(basis, fields, gigabytes, treatment, pinned):
    found = preflight.check(spec_of(ETHYLENE, basis, trial="auto", **fields), memory_bytes=gigabytes * 1e9)
    assert (found.size.trial, found.spec.trial.kind, found.spec.trial.treatment) == (
        treatment,
        "auto",
        pinned,
    )


def test_jobs_with_different_treatments_share_no_preparation():
    keys = {preflight.check(spec_of(WATER, trial="auto", estimators=names)).key for names in ([], ["dipole"])}
    assert len(keys) == 2


def test_a_long_list_is_refused_for_a_large_basis():
    with pytest.raises(InputError, match="12 in 114 orbitals"):
        preflight.check(spec_of(ETHYLENE, "cc-pvtz", trial={"kind": "auto", "treatment": "sci"}))


@pytest.mark.parametrize("kind", ["auto", "hf"])
def test_the_occupations_of_an_open_shell_singlet_are_kept(kind):
    occupations = {"A1": [3, 4], "B1": [1, 0], "B2": 2}
    ground, excited = (
        prepare(WATER, trial={"kind": kind, "occupations": table}).summary for table in (None, occupations)
    )
    assert excited.trial.get("reference", excited.trial["kind"]) == "uhf"
    assert excited.trial_energy > ground.trial_energy + 0.3


def test_a_salt_pulled_apart_gives_atoms_and_not_ions():
    def energy(geometry):
        return prepare(geometry, "6-31g", trial="auto").summary.trial_energy

    assert energy("Na 0 0 0; Cl 0 0 8") == pytest.approx(energy("Na 0 0 0") + energy("Cl 0 0 0"), abs=2e-3)


@pytest.mark.stochastic
@pytest.mark.parametrize(
    ("geometry", "multiplicity", "length"),
    [(WATER, 1, 600), (HYDROXYL, 2, 300), ("N 0 0 0; H 0 0 1.04", 1, 200)],
)
def test_the_walk_recovers_what_a_short_list_misses(geometry, multiplicity, length, monkeypatch, seed):
    monkeypatch.setattr(long_list, "_LONGEST", length)
    spec = spec_of(geometry, "6-31g", {"multiplicity": multiplicity}, trial="auto", compare=["fci"])
    prepared = chemistry.prepare(spec)
    exact, analysis = prepared.summary.compare["fci"], run(prepared, walkers=64, blocks=90, seed=seed)
    assert len(prepared.guide.coefficients) < 60 < len(prepared.trial.coefficients) <= length
    assert prepared.summary.trial_energy - exact > 1e-3
    assert_agrees(analysis.energy.mean, analysis.energy.error, exact, allowance=1e-4)
    # The estimate counts in the noise of a difference of two energies, which matters in so short a run.
    assert analysis.bias < 1e-3 + 2 * analysis.energy.error


@pytest.mark.parametrize(
    ("sampling", "walkers"),
    [
        ({}, 32),
        ({"target_error": 1e-5}, 640),
        ({"walkers": 640}, 640),
        ({"blocks": 9, "target_error": 1e-3}, 640),
    ],
)
def test_walkers_suit_the_target_unless_the_spec_decides(sampling, walkers):
    spec = spec_of(WATER, "cc-pvdz", trial="auto", sampling=sampling).updated({"name": "a copy"})
    assert preflight.check(spec).spec.sampling.walkers == walkers
