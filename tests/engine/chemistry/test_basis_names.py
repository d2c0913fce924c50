"""Basis sets by the names that users type, and what those sets were made for."""

from collections import Counter
from pathlib import Path

import basis_set_exchange
import numpy as np
import pytest
from pyscf import gto, scf

from phaseless.errors import InputError
from phaseless.spec import BasisSpec, HamiltonianSpec
from phaseless_engine import preflight
from phaseless_engine.chemistry.basis import names
from phaseless_engine.chemistry.basis.assignment import assign
from phaseless_engine.chemistry.basis.library import named_basis
from tests.engine.chemistry.jobs import WATER, prepare, pyscf_molecule, spec_of


def shells_of(name, element):
    return named_basis(name, element, "basis")[0]


def pattern(shells):
    counts = Counter()
    for shell in shells:
        counts[shell[0]] += len(shell[-1]) - 1
    return "".join(f"{counts[momentum]}{'spdfgh'[momentum]}" for momentum in sorted(counts))


def exponents(shells):
    return np.array(sorted({(shell[0], row[0]) for shell in shells for row in shell[1:]}))


def published(name, element):
    return gto.basis.parse(basis_set_exchange.get_basis(name, [element], fmt="nwchem", header=False))


def warnings_of(name, element, **hamiltonian):
    return assign(BasisSpec(name=name), [element], Path, "basis", HamiltonianSpec(**hamiltonian)).warnings


def test_water_in_ma_def2_svp():
    expected = scf.RHF(pyscf_molecule(WATER, {"O": "ma-def2-svp", "H": "def2-svp"})).kernel()
    assert expected == pytest.approx(-75.97105826, abs=1e-7)
    found = prepare(WATER, "ma-def2-SVP", trial="rhf").summary.mean_field_energy
    assert found == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("parent", ["SV(P)", "SVP", "TZVP", "TZVP(-f)", "TZVPP", "QZVP", "QZVPP"])
@pytest.mark.parametrize("element", ["H", "O", "Fe", "Au"])
def test_minimal_augmentation_adds_one_s_and_one_p_shell_and_drops_nothing(parent, element):
    (plain, potential), (augmented, its_potential) = (
        named_basis(f"{prefix}def2-{parent}", element, "basis") for prefix in ("", "ma-")
    )
    expected = exponents(plain).tolist()
    for momentum in (0, 1) if element != "H" else ():
        expected.append([momentum, min(value for kind, value in expected if kind == momentum) / 3])
    np.testing.assert_allclose(exponents(augmented), sorted(expected), rtol=1e-5)
    assert (its_potential and its_potential[0]) == (potential and potential[0]) == {"Au": 60}.get(element)


@pytest.mark.parametrize(
    "name", ["jul-cc-pVDZ", "jun-cc-pVDZ", "jun-cc-pVTZ", "may-cc-pVTZ", "apr-cc-pVQZ", "maug-cc-pVQZ"]
)
@pytest.mark.parametrize("element", ["H", "F"])
def test_calendar_sets_equal_the_published_ones(name, element):
    # Up to neon, the sets with a tight d shell are the same as those without.
    theirs = published(f"{name[:-2]}({name[-2]}+d)Z", element)
    assert pattern(shells_of(name, element)) == pattern(theirs)
    np.testing.assert_allclose(exponents(shells_of(name, element)), exponents(theirs), rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "element", "same_as"),
    [
        ("Def2SVPP", "H", "def2-SV(P)"),
        ("heavy-aug-cc-pVTZ", "F", "aug-cc-pVTZ"),
        ("heavy-aug-cc-pVTZ", "H", "cc-pVTZ"),
        ("cc-pwCVTZ", "H", "cc-pVTZ"),
        ("aug-cc-pCVDZ", "He", "aug-cc-pVDZ"),
        ("def2-TZVP(-f)", "Fe", "def2-TZVP"),
        ("6-31++G(d,p)", "He", "6-31++G**"),
        ("6-31G(d)", "Br", "6-31G*"),
        ("SDD", "C", "DZ (Dunning-Hay)"),
        ("def2/J", "C", "def2-universal-JFIT"),
        ("cc-pVDZ/C", "C", "cc-pVDZ-RIFIT"),
    ],
)
def test_names_as_other_programs_spell_them(name, element, same_as):
    ours, theirs = shells_of(name, element), published(same_as, element)
    assert pattern(ours) == pattern(theirs)
    np.testing.assert_allclose(exponents(ours), exponents(theirs), rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "element", "functions", "core"),
    [("def2-TZVP(-f)", "O", "5s3p2d", None), ("SDD", "Fe", "6s5p3d1f", 10), ("SDD", "I", "2s3p", 46)],
)
def test_sets_that_no_library_lists(name, element, functions, core):
    shells, potential = named_basis(name, element, "basis")
    assert (pattern(shells), potential and potential[0]) == (functions, core)


@pytest.mark.parametrize(
    ("name", "element", "words"),
    [
        ("6-311+G(d,p)", "Br", "has no functions for Br"),
        ("jun-cc-pVDZ", "I", "has no functions for I"),
        ("june-cc-pVDZ", "F", r"did you mean 'jun-cc-pV\(D\+d\)Z'"),
        ("heavi-aug-cc-pVTZ", "F", "did you mean '[^']*aug-cc-pVTZ'"),
        ("def2-TZVPPP", "F", "did you mean 'def2-TZVPP'"),
    ],
)
def test_a_refusal_gives_the_true_cause_or_a_set_of_the_same_size(name, element, words):
    with pytest.raises(InputError, match=words):
        shells_of(name, element)


def test_every_auxiliary_set_of_the_exchange_is_known_as_one():
    for entry in basis_set_exchange.get_metadata().values():
        for_other_particles = any(word in entry["description"] for word in ("protonic", "positronic"))
        for_orbitals = entry["role"] == "orbital" and not for_other_particles
        assert names.is_for_orbitals(entry["display_name"]) == for_orbitals, entry["display_name"]


@pytest.mark.parametrize(
    ("name", "element", "hamiltonian", "words"),
    [
        ("cc-pVDZ-DK", "Ar", {}, "relativistic Hamiltonian, and none is set"),
        ("ANO-RCC-VDZP", "O", {}, "relativistic Hamiltonian, and none is set"),
        ("x2c-SVPall", "Br", {}, "relativistic Hamiltonian, and none is set"),
        ("jorge-DZP-ZORA", "Br", {"relativity": "x2c"}, "ZORA"),
        ("cc-pVDZ", "Br", {"relativity": "x2c"}, "non-relativistic Hamiltonian, but X2C"),
        ("heavyaugccpvtzri", "F", {}, "fitting set"),
        ("def2-universal-JKFIT", "H", {}, "fitting set"),
        ("cc-pVDZ", "F", {"density_fitting": "cc-pVTZ"}, "a set for orbitals"),
    ],
)
def test_a_set_put_to_another_use_is_warned_of(name, element, hamiltonian, words):
    (warning,) = warnings_of(name, element, **hamiltonian)
    assert words in warning


@pytest.mark.parametrize(
    ("name", "hamiltonian"),
    [
        ("cc-pVDZ-DK", {"relativity": "x2c"}),
        ("dyall-v2z", {}),
        ("dyall-v2z", {"relativity": "x2c"}),
        ("ano-pVDZ", {"density_fitting": "def2/JK"}),
    ],
)
def test_a_set_put_to_its_use_is_not(name, hamiltonian):
    assert warnings_of(name, "Ar", **hamiltonian) == ()


def test_the_warning_reaches_the_job():
    (warning,) = preflight.check(spec_of("Ar 0 0 0", "cc-pVDZ-DK")).warnings
    assert "relativistic" in warning
