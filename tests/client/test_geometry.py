import contextlib
import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from phaseless import geometry
from phaseless.errors import InputError
from phaseless.geometry.elements import BOHR, SYMBOLS
from phaseless.spec import MoleculeSpec
from tests.client.resaved import RESAVED

ATOMS = "O 0.0 0.0 0.1173\nH 0.0 0.7572 -0.4692\nH 0.0 -0.7572 -0.4692\n"
WATER = np.array([[0, 0, 0.1173], [0, 0.7572, -0.4692], [0, -0.7572, -0.4692]]) / BOHR
SCHEMA = {"symbols": ["O", "H", "H"], "geometry": WATER.ravel().tolist()}
Z_MATRIX = "0 1\nO\nO 1 1.45\nH 1 r 2 100.0\nH 2 r 1 100.0 3 -115.0\nr = 0.97\n"


def read(content, **spec):
    return geometry.resolve(MoleculeSpec(geometry=content, **spec), Path)


def xyz(comment):
    return f"3\n{comment}\n{ATOMS}"


@pytest.mark.parametrize(
    "content",
    [
        xyz("water"),
        xyz(""),
        xyz("7"),
        xyz("12 0.5 -76.2 300.0"),
        xyz("H2O, forces in hartree/bohr, energy units: au"),
        "3\n" + ATOMS,
        "3 H2O\n\n" + ATOMS,
        "# from a script\n" + xyz("water"),
        xyz("").replace("O ", "8 ").replace("H ", "1 "),
        xyz("").replace("O ", "o1 ").replace("H ", "D "),
        "3\n\n" + ATOMS.replace("\n", " -0.4 1.0 2.0 label\n"),
        "3\n\n" + ATOMS.replace("O ", "O 8.0 ").replace("H ", "H 1.0 "),
        "3\n\n" + ATOMS.replace(" ", ";").replace(".", ","),
        "3\nProperties=q:R:1:pos:R:3:Z:I:1\n9 0 0 0.1173 8\n9 0 0.7572 -0.4692 1\n9 0 -0.7572 -0.4692 1",
        ATOMS,
        ATOMS.replace("\n", "; "),
        ATOMS.replace(" ", ", "),
        ATOMS.replace("0.7572", "0.757\u20092"),
        "molecule water {\n" + ATOMS + "units angstrom  # not; bohr\nsymmetry c1\nno_com\n}",
        "O 0 0 0.1173; H 0 y z; H 0 -y z; y = 0.7572; z = -0.4692",
        json.dumps(SCHEMA),
        json.dumps({"driver": "energy", "molecule": {**SCHEMA, "geometry": WATER.tolist()}}, indent=1),
    ],
)
def test_spellings_of_water(content):
    molecule = read(content)
    assert molecule.symbols == ("O", "H", "H")
    np.testing.assert_allclose(molecule.coordinates, WATER, atol=1e-14)
    assert (molecule.charge, molecule.multiplicity, molecule.warnings) == (None, None, ())
    assert molecule.formula == "H2O"


@pytest.mark.parametrize("way", RESAVED)
@pytest.mark.parametrize("content", [xyz("Ångström charge=-1 mult=2"), xyz(""), Z_MATRIX])
def test_saved_again(content, way, tmp_path):
    (tmp_path / "upload").write_bytes(RESAVED[way](content))
    molecule = geometry.resolve(MoleculeSpec(file=str(tmp_path / "upload")), Path)
    assert geometry.to_text(molecule) == geometry.to_text(read(content))


@pytest.mark.parametrize(
    ("comment", "state"),
    [
        ("0 3", (0, 3)),
        ("-1,2", (-1, 2)),
        ("charge=1", (1, None)),
        ('Charge: 2+, Multiplicity = "3"', (2, 3)),
        ("charge -1 mult 2", (-1, 2)),
        ("charge=1|multiplicity=2(doublet)", (1, 2)),
        ("Properties=species:S:1:pos:R:3 total_charge=1.0 partial_charge=0.3 uhf=1", (1, 2)),
        ("charge=0 spin=0", (0, 1)),
        ("energy: -5.07 gnorm: 0.0003 xtb: 6.6.1", (None, None)),
        ("12 300", (None, None)),
    ],
)
def test_charge_and_multiplicity_in_the_comment(comment, state):
    molecule = read(xyz(comment))
    assert (molecule.charge, molecule.multiplicity) == state


@pytest.mark.parametrize(
    ("content", "spec", "field"),
    [
        (xyz("0 3"), {"multiplicity": 1}, "multiplicity"),
        (xyz("charge=1"), {"charge": 0}, "charge"),
        (ATOMS + "units bohr", {"unit": "angstrom"}, "unit"),
        (json.dumps(SCHEMA), {"unit": "angstrom"}, "unit"),
        (xyz("spin=2"), {}, "multiplicity"),
        (xyz("charge=0.5"), {}, "charge"),
        (xyz("charge=1 chrg=2"), {}, "charge"),
        (xyz("units=nm"), {}, "unit"),
        (xyz(""), {"frame": 1}, "frame"),
    ],
)
def test_conflicts_and_doubts_name_the_field(content, spec, field):
    with pytest.raises(InputError, match=field) as refusal:
        read(content, **spec)
    assert refusal.value.field == f"molecule.{field}"


def test_the_spec_settles_a_doubt_and_may_repeat_the_file():
    molecule = read(xyz("charge=2 spin=2"), charge=2, multiplicity=3)
    assert (molecule.charge, molecule.multiplicity) == (2, 3)


@pytest.mark.parametrize(
    ("content", "spec", "words"),
    [
        (xyz("triplet water"), {}, "triplet"),
        (xyz('Lattice="9 0 0 0 9 0 0 0 9"'), {}, "isolated molecule"),
        (xyz("") + "1595.1 3657.0 3756.0\n", {}, "Line 6"),
        (xyz("") * 2, {}, "2 frames"),
        (ATOMS, {"unit": "bohr"}, 'unit = "angstrom"'),
        ("N 0 0 0; N 0 0 2.074", {}, 'unit = "bohr"'),
        ("O 0 0 0; H 0 1.43 1.11; H 0 -1.43 1.11", {}, 'unit = "bohr"'),
        ("C 0 0 0; C 0 0 0.154", {}, "check the unit"),
    ],
)
def test_warnings(content, spec, words):
    (warning,) = read(content, **spec).warnings
    assert words in warning


@pytest.mark.parametrize(
    "content",
    ["H 0 0 0; H 0 0 8; units bohr", "Cr 0 0 0; Cr 0 0 1.68", "Ar 0 0 0; Ar 0 0 3.76", "F 0 0 0; F 0 0 1.41"],
)
def test_unusual_bonds_do_not_warn(content):
    assert read(content).warnings == ()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("# nothing", "no atoms"),
        ("4\n\n" + ATOMS, "Line 1 .* 4 atoms are announced, but 3"),
        ("2\n\n" + ATOMS, "Line 5 .* one atom more"),
        ("2\n" + ATOMS, "Line 4 .* one atom more"),
        (xyz("").replace("O ", "Qq "), "Line 3 .* 'Qq' is not an element"),
        (xyz("").replace("0.1173", "nan"), "Line 3 .* not a number"),
        (xyz("").replace("O ", "O 0 ").replace("H ", "H -1 "), "first or the last three"),
        ("1\n\nO,0,0,0,0,0,117", "decimal commas"),
        (xyz("Properties=species:S:1:q:R:1:pos:R:3"), "Properties lists 5 columns"),
        (xyz("") + "VEC1 9 0 0", "periodic"),
        ("H 0 0 0; H 0 0 0.001", r"Atoms 0 \(H\) and 1 \(H\) overlap"),
        ("H 0 0 0; H 0 0 1e90", "larger than"),
        ("H 0 0 0; H 0 0 __import__('os').getpid()", "neither a number"),
        ("H 0 0 0; H 0 0.74", "not the number or the unique label"),
        ("H 0 0 0; H 0.74", "neither a whole atom"),
        ("CO\nC 0 0 1\nO 0 0 2.1", "Line 1 .* no coordinates"),
        ("O; H 1 0.96; H 1 0.96 2", "lacks its angle"),
        ("/etc/hostname", "not an element"),
        ("C; O 1 1.2; O 1 1.2 2 180; H 2 1 1 90 3 0", "on a line"),
        ("0 1; 0 3; O 0 0 0", "once"),
        ("0 0; O 0 0 0", "multiplicity 0"),
        ("@He 0 0 0", "other than ghosts"),
        ('{"symbols": ["H"], "geometry": [0, 0]}', "do not fit"),
        ('{"symbols": ["H"], "geometry": [0, 0, 0], "charge": 1}', "molecular_charge"),
        ('{"symbols": ["H"], "geometry": [0, 0, 0], "molecular_charge": 0.5}', "molecular_charge"),
        ("[" * 100_000, "nested"),
    ],
    ids=lambda value: value[:30],
)
def test_refusals(content, words):
    with pytest.raises(InputError, match=words) as refusal:
        read(content)
    assert refusal.value.field == "molecule.geometry"


def test_frames_keep_their_own_state():
    content = xyz("0 1") + "1\nunits=bohr charge=1\nLi 0 0 2\n\n"
    assert len(geometry.read_frames(content)) == 2
    ion = read(content, frame=1)
    assert (ion.symbols, ion.charge, ion.multiplicity, ion.coordinates[0, 2]) == (("Li",), 1, None, 2)


@pytest.mark.parametrize("label", ["Gh(He)", "@he", "ghost-He", "GHOST:He1", "X-He", "He-Bq", "bqHe", "He:"])
def test_ghosts(label):
    molecule = read(f"Xe 0 0 0; X 0 0 1; {label} 0 0 3")
    assert (molecule.symbols, molecule.ghosts, molecule.formula) == (("Xe", "He"), (False, True), "Xe")


def test_fragments_of_psi4_and_qcschema():
    psi4 = read("1 1\nLi 0 0 0\n--\n0 3\nO 0 0 4\n@H 0 0 6\nunits bohr")
    schema = {
        "symbols": ["Li", "O", "H"],
        "geometry": [0, 0, 0, 0, 0, 4, 0, 0, 6],
        "real": [True, True, False],
        "fragments": [[0], [1, 2]],
        "fragment_charges": [1.0, 0.0],
        "fragment_multiplicities": [1, 3],
    }
    for molecule in (psi4, read(json.dumps(schema))):
        assert (molecule.charge, molecule.multiplicity, molecule.ghosts) == (1, 3, (False, False, True))
        assert molecule.fragments == (((0,), 1, 1), ((1, 2), 0, 3))
    assert read("0 1\n--\n0 2\nH 0 0 0\n--\n0 2\nH 0 0 3").multiplicity == 1


def test_z_matrix_matches_pyscf_up_to_a_proper_rotation():
    from pyscf import gto

    rows = "C; H 1 1.09; F 1 1.35 2 108; Cl 1 1.77 2 110 3 121; O 3 1.4 1 95 4 -63; H 5 1 3 180 1 0"
    ours = read(rows).coordinates * BOHR
    theirs = np.array([position for _, position in gto.mole.from_zmatrix(rows)])
    np.testing.assert_allclose(ours @ ours.T, theirs @ theirs.T, atol=1e-10)
    assert np.linalg.det(ours[1:4]) == pytest.approx(np.linalg.det(theirs[1:4]))


def test_gaussian_z_matrix_with_labels_and_a_dummy():
    co2 = read("C1\nX 1 1.0\nO2 C1 B1 X 90\nO3 C1 B1 X 90 O2 180 0\nVariables:\nB1 1.16")
    assert co2.symbols == ("C", "O", "O")
    assert np.linalg.norm(co2.coordinates[1] - co2.coordinates[2]) * BOHR == pytest.approx(2.32)


@settings(derandomize=True, deadline=None, max_examples=50, database=None)
@given(
    atoms=st.lists(
        st.tuples(st.sampled_from(SYMBOLS), st.booleans(), st.floats(-1e3, 1e3)), min_size=1, max_size=5
    ),
    charge=st.none() | st.integers(-3, 3),
    multiplicity=st.none() | st.integers(1, 7),
)
def test_written_text_reads_back_exactly(atoms, charge, multiplicity):
    symbols, ghosts, xs = zip(*atoms, strict=True)
    coordinates = np.array([[x, x / 3, index] for index, x in enumerate(xs)])
    written = geometry.Molecule(symbols, (False, *ghosts[1:]), coordinates, "angstrom", charge, multiplicity)
    back = read(geometry.to_text(written))
    assert (back.symbols, back.ghosts) == (written.symbols, written.ghosts)
    assert (back.charge, back.multiplicity) == (charge, multiplicity)
    np.testing.assert_array_equal(back.coordinates, coordinates)


@pytest.mark.filterwarnings("error")
def test_mangled_text_gives_only_our_errors():
    generator = np.random.default_rng(1)
    samples = [xyz("Properties=species:S:1:pos:R:3 charge=1") * 2, xyz("0 3"), Z_MATRIX, json.dumps(SCHEMA)]
    pieces = [*' \n;,.-=:#{}[]"019eHX@²', "--", "1e308", "9" * 5000, "null", ""]
    read_anyway = 0
    for trial in range(2000):
        content = samples[trial % len(samples)]
        for start in generator.integers(len(content), size=generator.integers(1, 4)):
            content = content[:start] + generator.choice(pieces) + content[start + generator.integers(6) :]
        with contextlib.suppress(InputError):
            assert np.isfinite(read(content).coordinates).all()
            read_anyway += 1
    assert 0 < read_anyway < 1000
