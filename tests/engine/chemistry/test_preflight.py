"""The check at submission."""

import subprocess
import sys

import pytest

from phaseless.errors import InputError
from phaseless_engine import preflight
from tests.engine.chemistry.jobs import HYDROXYL, WATER, chain, prepare, spec_of


@pytest.mark.parametrize(
    ("geometry", "fields", "field", "message"),
    [
        (WATER, {"basis": "cc-pvdzz"}, "basis", "did you mean 'cc-pVDZ'"),
        (WATER, {"basis": "sto-3g@1s"}, "basis", "not a known basis"),
        ("Au 0 0 0", {"basis": "minao"}, "basis.ecp", "needs an ECP"),
        ("U 0 0 0", {"basis": "6-31g"}, "basis", "no functions for U"),
        (WATER, {"basis": {"name": {"O": "sto-3g"}}}, "basis.name", "no basis for H"),
        (WATER, {"basis": {"name": {"Q": "sto-3g"}}}, "basis.name", "not an element"),
        (WATER, {"basis": {"name": "sto-3g", "ecp": "nonesuch"}}, "basis.ecp", "not a known"),
        (WATER, {"basis": {"name": "sto-3g", "ecp": {"O": "def2-svp"}}}, "basis.ecp", "no ECP for O"),
        (WATER, {"basis": {"file": "/nonexistent/set.nw"}}, "basis.file", "cannot be read"),
        (WATER, {"molecule": {"multiplicity": 2}}, "molecule.multiplicity", "10 electrons need an odd"),
        (WATER, {"molecule": {"multiplicity": 13}}, "molecule.multiplicity", "at most 11"),
        (WATER, {"molecule": {"multiplicity": 9}}, "molecule.multiplicity", "do not fit"),
        (WATER, {"molecule": {"charge": 11}}, "molecule.charge", "only 10 electrons"),
        (WATER, {"molecule": {"charge": -6}}, "molecule.charge", "do not fit"),
        (WATER, {"hamiltonian": {"frozen_core": 6}}, "hamiltonian.frozen_core", "only 5"),
        (WATER, {"hamiltonian": {"density_fitting": "x"}}, "hamiltonian.density_fitting", "not a known"),
        (
            "I 0 0 0",
            {"basis": "def2-svp", "hamiltonian": {"relativity": "x2c"}},
            "hamiltonian.relativity",
            "ECP on I",
        ),
        (HYDROXYL, {"trial": "rhf"}, "trial.kind", "closed shell"),
        (WATER, {"trial": {"kind": "ks", "functional": "b3lpy"}}, "trial.functional", "did you mean 'b3lyp'"),
        (WATER, {"trial": {"kind": "ks", "functional": "0.5*HF+B88"}}, "trial.functional", "not a known"),
        (WATER, {"trial": {"occupations": {"Ag": 10}}}, "trial.occupations", "not one of A1, A2, B1, B2"),
        (WATER, {"trial": {"occupations": {"A1": 6}}}, "trial.occupations", "adds up to 3 alpha"),
        ("Be 0 0 0", {"trial": {"occupations": {"s": 2, "d": 2}}}, "trial.occupations", "0 d orbitals"),
        (WATER, {"basis": "cc-pvtz", "compare": ["fci"]}, "compare", "determinants"),
        (chain(200, 1.0), {"basis": "cc-pvqz"}, "basis", "6000 functions"),
    ],
)
def test_refusals_name_the_field(geometry, fields, field, message):
    with pytest.raises(InputError, match=message) as refusal:
        preflight.check(spec_of(geometry, **fields))
    assert refusal.value.field == field


# Ground terms from the NIST Atomic Spectra Database; those of anions are the usual ones.
@pytest.mark.parametrize(
    ("charge", "terms"),
    [
        (0, "H2 He1 B2 C3 N4 O3 F2 Si3 Sc2 Ti3 V4 Cr7 Mn6 Fe5 Co4 Ni3 Cu2 Zn1 Nb6 Mo7 Pd1 Ce1 Gd9 W5 Pt3"),
        (1, "H1 C2 N3 O4 F3 Sc3 Ti4 V5 Cr6 Mn7 Fe6 Co3 Ni2 Cu1 Zn2 Y1 Eu9"),
        (2, "O3 Mn6 Fe5 Cu2"),
        (3, "Fe6 Gd8 Eu7"),
        (-1, "H1 C4 O2 F1 Cr6 Fe4 Ni2 Cu1"),
    ],
)
def test_lone_atoms_default_to_their_ground_state(charge, terms):
    for term in terms.split():
        spec = preflight.check(spec_of(f"{term[:-1]} 0 0 0", "def2-svp", {"charge": charge})).spec
        assert (term, spec.molecule.multiplicity) == (term, int(term[-1]))


def test_defaults_are_filled_in_and_check_again_unchanged():
    checked = preflight.check(spec_of(HYDROXYL))
    molecule = checked.spec.molecule
    assert (molecule.unit, molecule.charge, molecule.multiplicity) == ("angstrom", 0, 2)
    assert checked.spec.hamiltonian.frozen_core == 1
    again = preflight.check(checked.spec)
    assert again.size.model_copy(update={"default_multiplicity": True}) == checked.size
    assert (again.spec, again.key, again.warnings) == (checked.spec, checked.key, checked.warnings)


def test_the_key_follows_what_determines_the_prepared_input():
    def key(geometry=WATER, **fields):
        return preflight.check(spec_of(geometry, **fields)).key

    same = [
        key(),
        key(name="other", sampling={"seed": 3, "walkers": 5}, resources={"threads": 2}),
        key(WATER.lower().replace(";", "\n"), basis="STO-3G", molecule={"charge": 0}),
    ]
    different = [
        key(WATER.replace("0.1173", "0.11731")),
        key(basis="6-31g"),
        key(molecule={"multiplicity": 3}),
        key(molecule={"charge": 2}),
        key(trial="uhf"),
        key(compare=["mp2"]),
        key(hamiltonian={"frozen_core": 0}),
        key(hamiltonian={"cholesky_threshold": 1e-6}),
    ]
    assert len(set(same)) == 1
    assert len({*same, *different}) == 1 + len(different)


def test_the_estimated_size_is_near_the_real_one():
    estimated = preflight.check(spec_of(WATER, "cc-pvdz")).size.system
    real = prepare(WATER, "cc-pvdz").summary.system
    assert (estimated.orbitals, estimated.electrons, estimated.frozen_core) == (23, (4, 4), 1)
    assert (real.orbitals, real.electrons, real.frozen_core) == (23, (4, 4), 1)
    assert estimated.fields == pytest.approx(real.fields, rel=0.25)


def test_the_check_needs_none_of_the_workers_libraries():
    script = f"""
import sys
sys.modules["numba"] = sys.modules["threadpoolctl"] = None
from phaseless.spec import parse_spec
from phaseless_engine import preflight
from phaseless.spec.trial import KEYS_OF_KIND
for kind in set(KEYS_OF_KIND) - {{"file"}}:
    trial = {{"kind": kind, "functional": "pbe" if kind == "ks" else None}}
    job = {{"molecule": {{"geometry": {WATER!r}}}, "basis": "6-31g", "compare": ["mp2"]}}
    preflight.check(parse_spec(job | {{"trial": trial}}))
"""
    subprocess.run([sys.executable, "-c", script], check=True)


def test_a_mistyped_geometry_does_not_hide_a_mistyped_basis():
    for basis, others in (("cc-pvdzz", ["basis"]), ("6-311+G(d,p)", []), ("cc-pvdz-pp", [])):
        with pytest.raises(InputError, match=r"molecule\.geometry") as refusal:
            preflight.check(spec_of("Qq 0 0 0", basis))
        assert [other.field for other in refusal.value.others] == others


@pytest.mark.parametrize(
    ("sampling", "walkers"),
    [({}, 2048), ({"target_error": 1e-6}, 16_384), ({"walkers": 100}, 100), ({"blocks": 10}, 640)],
)
def test_a_gpu_gets_a_population_that_fills_it(sampling, walkers):
    spec = spec_of(WATER, resources={"device": "gpu"}, sampling=sampling)
    assert preflight.check(spec).spec.sampling.walkers == walkers
