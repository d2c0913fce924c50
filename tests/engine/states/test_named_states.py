"""The state that is asked for is the one that is found, by every kind of trial."""

import numpy as np
import pytest
from pyscf import cc, mcscf, scf
from pyscf.tools import fcidump

import phaseless_engine
from phaseless.errors import InputError
from phaseless.spec import parse_spec
from phaseless_engine import preflight
from phaseless_engine.chemistry.states import search
from phaseless_engine.model.prepared import Prepared
from tests.engine.chemistry import jobs
from tests.engine.states.spectra import METHYLIDYNE, NITROGEN, WATER, mean_field, prepare, spectrum
from tests.error_bars import assert_agrees

FACTORIZATION = 5e-5  # hartree


@pytest.mark.parametrize(
    ("geometry", "multiplicity", "irrep", "root", "name"),
    [
        (WATER, 1, "A1", 0, "1 ¹A1"),
        (WATER, 1, "b1", 0, "1 ¹B1 (1b1 → 4a1)"),  # its triplet lies below it
        (WATER, 1, "A1", 1, "2 ¹A1 (3a1 → 4a1)"),
        (
            WATER,
            3,
            "A2",
            0,
            "1 ³A2 (1b1 → 2b2)",
        ),  # two excitations away from the lowest triplet's determinant
        (NITROGEN, 1, "Au", 1, "2 ¹Au (1b"),  # Δ, which shares this irrep with Σ⁻
        (METHYLIDYNE, 2, "A2", 0, "1 ²A2 (3a1 → 1b"),  # a quartet of this irrep lies below it
    ],
)
def test_the_list_is_the_state_of_full_ci(geometry, multiplicity, irrep, root, name):
    summary = prepare(geometry, {"multiplicity": multiplicity, "irrep": irrep, "root": root}).summary
    exact = spectrum(geometry, multiplicity, irrep.capitalize())[root]
    assert summary.trial_energy == pytest.approx(exact, abs=FACTORIZATION)
    assert str(summary.state).startswith(name)
    assert summary.system.multiplicity == multiplicity


def test_without_an_irrep_the_roots_of_all_irreps_are_counted():
    irreps = ("A1", "A2", "B1", "B2")
    levels = sorted((e, irrep, root) for irrep in irreps for root, e in enumerate(spectrum(WATER, 1, irrep)))
    for root in (1, 3):
        summary = prepare(WATER, {"root": root}).summary
        assert (summary.state.irrep, summary.state.root) == levels[root][1:]
        assert summary.trial_energy == pytest.approx(levels[root][0], abs=FACTORIZATION)


def test_one_electron_has_exact_excited_states():
    summary = prepare("H 0 0 0", {"irrep": "B1u"}, "cc-pvdz").summary
    levels = scf.ROHF(jobs.pyscf_molecule("H 0 0 0", "cc-pvdz", spin=1)).run().mo_energy
    assert summary.exact
    assert summary.trial_energy == pytest.approx(levels[2], abs=1e-7)


def test_casscf_averages_over_the_states_below():
    trial = {"kind": "casscf", "active_orbitals": [3, 4, 5, 6]}
    summary = prepare(WATER, {"irrep": "A1", "root": 1}, "6-31g", trial).summary
    theirs = mcscf.CASSCF(mean_field(WATER, "6-31g"), 4, 4, frozen=1).fix_spin_(ss=0)
    theirs.fcisolver.wfnsym = "A1"
    theirs.state_average_([0.5, 0.5]).run()
    assert summary.trial_energy == pytest.approx(theirs.e_states[1], abs=2e-3)  # the orbitals gain 70 mEh


def test_a_count_of_active_orbitals_takes_those_that_the_state_needs():
    summary = prepare(WATER, {"irrep": "A2"}, trial={"kind": "sci", "active_orbitals": 2}).summary
    assert str(summary.state) == "1 ¹A2 (1b1 → 2b2)"


@pytest.mark.parametrize(("multiplicity", "irrep", "root", "place"), [(1, "A1", 1, 2), (3, "B1", 0, 0)])
def test_the_comparisons_are_of_the_same_state(multiplicity, irrep, root, place):
    state = {"multiplicity": multiplicity, "irrep": irrep, "root": root}
    compared = prepare(WATER, state, compare=["eom-ccsd", "fci"]).summary.compare
    ground = cc.CCSD(mean_field(WATER), frozen=1).run()
    excitations = (ground.eomee_ccsd_singlet if multiplicity == 1 else ground.eomee_ccsd_triplet)(nroots=5)[0]
    assert compared["eom-ccsd"] == pytest.approx(
        ground.e_tot + np.sort(excitations)[place], abs=FACTORIZATION
    )
    assert compared["fci"] == pytest.approx(spectrum(WATER, multiplicity, irrep)[root], abs=FACTORIZATION)


def test_a_comparison_that_cannot_give_the_state_is_left_out():
    summary = prepare(METHYLIDYNE, {"irrep": "A2"}, compare=["eom-ccsd"]).summary
    assert summary.compare == {}
    assert any("EOM-CCSD is left out" in warning for warning in summary.warnings)


@pytest.mark.stochastic
@pytest.mark.parametrize(
    ("geometry", "state", "trial"),
    [
        (WATER, (1, "B1", 0), {"kind": "sci", "max_determinants": 12}),
        (WATER, (1, "A1", 1), "ccsd"),
        (WATER, (3, "A2", 0), "ccsd"),
    ],
)
def test_the_walk_gives_the_state(geometry, state, trial, seed, tmp_path):
    """The next state of the irrep, of any spin, is 20 mEh away or more."""
    named = dict(zip(("multiplicity", "irrep", "root"), state, strict=True))
    prepare(geometry, named, trial=trial).save(tmp_path / "prepared.h5")
    analysis = phaseless_engine.run(
        Prepared.load(tmp_path / "prepared.h5"), blocks=100, walkers=128, seed=seed
    )
    assert analysis.energy.error < 1.5e-3
    assert_agrees(analysis.energy.mean, analysis.energy.error, spectrum(geometry, *state[:2])[state[2]], 2e-3)
    assert not any("spin" in warning for warning in analysis.warnings)


def test_a_large_radical_gets_ccsd_on_the_determinant_of_its_state(monkeypatch):
    for name, count in (("_SEARCHED", 7), ("_CLOSED", 2), ("_LOWEST_EMPTY", 2)):  # as if it were large
        monkeypatch.setattr(search, name, count)
    summary = prepare(WATER, {"irrep": "A1"}, "6-31g", "ccsd", molecule={"charge": 1}).summary
    cation = scf.UHF(jobs.pyscf_molecule(WATER, "6-31g", charge=1, spin=1, symmetry=True))
    cation.irrep_nelec = {"A1": (3, 2), "B1": (1, 1), "B2": (1, 1)}
    assert summary.trial_energy == pytest.approx(
        cc.CCSD(cation.run(), frozen=1).run().e_tot, abs=FACTORIZATION
    )
    assert str(summary.state) == "1 ²A1 (3a1 → 1b1)"


def test_coupled_cluster_warns_of_a_state_that_one_determinant_cannot_stand_for():
    warnings = prepare(NITROGEN, {"multiplicity": 3, "irrep": "B1u"}, trial="ccsd").summary.warnings
    assert any("only 5" in warning or "only 4" in warning for warning in warnings)


def test_the_treatment_follows_the_size_whatever_the_spin():
    for basis, treatment in (("aug-cc-pvdz", "sci"), ("cc-pvtz", "ccsd")):
        for multiplicity in (1, 3):
            spec = jobs.spec_of(jobs.ETHYLENE, basis, trial="auto", state={"multiplicity": multiplicity})
            assert preflight.check(spec, memory_bytes=1e11).size.trial == treatment


def test_an_integral_file_numbers_its_irreps(tmp_path):
    reference, path = mean_field(WATER), tmp_path / "FCIDUMP"
    fcidump.from_scf(reference, str(path), molpro_orbsym=True)
    spec = {"hamiltonian": {"file": str(path), "frozen_core": 1}, "state": {"multiplicity": 3, "irrep": 2}}
    summary = phaseless_engine.prepare(preflight.check(parse_spec(spec)).spec).summary
    assert summary.state.term == "1 ³[2]"
    assert summary.trial_energy == pytest.approx(spectrum(WATER, 3, "B1")[0], abs=3e-4)  # another core


def test_jobs_for_different_states_share_no_prepared_input():
    states = [None, {}, {"root": 1}, {"irrep": "B1"}]
    assert len({preflight.check(jobs.spec_of(WATER, trial="auto", state=s)).key for s in states}) == len(
        states
    )


@pytest.mark.parametrize(
    ("fields", "field", "words"),
    [
        ({"state": {"irrep": "Pi"}}, "state.irrep", "which has A1, A2, B1, B2"),
        ({"state": {"multiplicity": 2}}, "state.multiplicity", "impossible"),
        ({"state": {"irrep": "A2", "root": 20}}, "state.root", "make only"),
        ({"state": {"root": -1}}, "state.root", "at least 0"),
        ({"trial": "noci"}, "trial.kind", "cannot be built for a named state"),
        ({"compare": ["ccsd(t)"]}, "compare", "use 'eom-ccsd' or 'fci'"),
        ({"basis_correction": True}, "basis_correction", "ground state"),
        ({"hamiltonian": {"virtual_threshold": 1e-4}}, "hamiltonian.virtual_threshold", "ground state"),
        ({"trial": "ccsd", "estimators": ["dipole"]}, "estimators", "list of determinants"),
        (
            {"trial": "sci", "sampling": {"method": "free", "projection_time": 2}},
            "sampling.method",
            "would sink",
        ),
    ],
)
def test_what_cannot_give_the_state_is_refused(fields, field, words):
    with pytest.raises(InputError, match=words) as refusal:
        prepare(WATER, **{"state": {"root": 1}, **fields})
    assert refusal.value.field == field
