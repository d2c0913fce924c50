"""Basis sets and ECPs by name and from files, X2C, density fitting and ghosts."""

import basis_set_exchange
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import gto, mp, scf

from phaseless import text
from phaseless.errors import InputError
from phaseless_engine import preflight
from phaseless_engine.chemistry.basis import nwchem
from phaseless_engine.chemistry.basis.library import named_basis
from tests.client.resaved import RESAVED
from tests.engine.chemistry.jobs import WATER, prepare, pyscf_molecule, spec_of

# Made up for these tests.
BASIS = """# a small set
BASIS "ao basis" SPHERICAL PRINT
H S
  3.5 0.15 0.0
  0.6 0.55 0.0
  0.17 0.45 1.0
Na SP
  0.5 -0.27 -0.03
  0.06 1.1 1.0
Na D
  0.1 1.0
END
ECP
Na nelec 10
Na ul
1 2.5 -10.0
2 0.9 -1.5
Na S
0 0.7 3.0
2 0.45 6.25
END
"""


def energy(*arguments, **fields):
    return prepare(*arguments, trial="rhf", **fields).summary.mean_field_energy


def test_a_file_with_its_ecp(tmp_path):
    (tmp_path / "set.nw").write_text(BASIS)
    geometry = "Na 0 0 0; H 0 0 1.9"
    shells = {
        "H": [[0, [3.5, 0.15], [0.6, 0.55], [0.17, 0.45]], [0, [0.17, 1.0]]],
        "Na": [[0, [0.5, -0.27], [0.06, 1.1]], [1, [0.5, -0.03], [0.06, 1.0]], [2, [0.1, 1.0]]],
    }
    ecp = {"Na": gto.basis.parse_ecp(BASIS[BASIS.index("ECP") :], "Na")}
    expected = scf.RHF(pyscf_molecule(geometry, shells, ecp=ecp)).kernel()
    assert energy(geometry, {"file": str(tmp_path / "set.nw")}) == pytest.approx(expected, abs=1e-8)


def test_files_as_the_basis_set_exchange_writes_them(tmp_path):
    (tmp_path / "set.nw").write_text(basis_set_exchange.get_basis("lanl2dz", ["Cl"], fmt="nwchem"))
    geometry = "Cl 0 0 0; H 0 0 1.3"
    from_file = energy(geometry, {"file": str(tmp_path / "set.nw"), "name": {"h": "lanl2dz"}})
    assert from_file == pytest.approx(energy(geometry, "lanl2dz"), abs=1e-7)


@pytest.mark.parametrize("way", RESAVED)
def test_a_file_saved_again_reads_the_same(way):
    assert nwchem.parse(text.decode(RESAVED[way](BASIS)), "basis.file") == nwchem.parse(BASIS, "basis.file")


def test_block_markers_are_optional():
    bare = "\n".join(line for line in BASIS.split("\n") if not line.startswith(("BASIS", "ECP", "END")))
    assert nwchem.parse(bare, "basis.file") == nwchem.parse(BASIS, "basis.file")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.1 1.0", "0.1 __import__('os').getpid()", "line 11: expected numbers"),
        ("0.1 1.0", "0.1 nan", "line 11: expected numbers"),
        ("0.6 0.55 0.0", "0.6 0.55", "line 3: .*same number of coefficients"),
        ("0.1 1.0", "-0.1 1.0", "positive"),
        ("0.1 1.0", "0.1 0.0", "only zeros"),
        ("Na D", "Na Q", "not a shell"),
        ("Na D", "Xx D", "line 10: expected an element"),
        ("H S", "H 0\nS 3 1.00", "NWChem's form"),
        ("Na D\n  0.1 1.0", "* library cc-pvdz", "basis.name"),
        ("Na nelec 10\n", "", "no `nelec`"),
        ("nelec 10", "nelec 12", "cannot replace 12"),
        ("2 0.45 6.25\nEND", "2 0.45 6", "cut short"),
        ("2 0.9 -1.5", "0.9 -1.5", "power of r"),
        ("ECP\n", "BASIS\nH S\n1.0 1.0\nEND\nECP\n", "already defined"),
    ],
)
def test_a_faulty_file_is_refused_with_its_line(old, new, message):
    with pytest.raises(InputError, match=message) as refusal:
        nwchem.parse(BASIS.replace(old, new), "basis.file")
    assert refusal.value.field == "basis.file"


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.integers(0, len(BASIS)), st.integers(0, 12), st.text("0123456789.,-e \nHSPNaul#", max_size=6))
def test_a_mangled_file_gives_only_our_errors(tmp_path_factory, start, length, inserted):
    path = tmp_path_factory.getbasetemp() / "mangled.nw"
    path.write_text(BASIS[:start] + inserted + BASIS[start + length :])
    try:
        assert preflight.check(spec_of("Na 0 0 0; H 0 0 1.9", {"file": str(path)})).size.system.orbitals > 0
    except InputError as refusal:
        assert refusal.field.startswith("basis")


def test_a_name_is_never_opened_as_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("sto-3g", "sto3g", "mine"):
        (tmp_path / name).write_text(BASIS)
    assert preflight.check(spec_of("H 0 0 0", "sto-3g")).size.system.orbitals == 1
    with pytest.raises(InputError, match="not a known basis"):
        preflight.check(spec_of("H 0 0 0", "mine"))


def test_a_basis_for_each_element():
    expected = scf.RHF(pyscf_molecule(WATER, {"O": "6-31g(d)", "H": "sto-3g"})).kernel()
    assert energy(WATER, {"name": {"o": "6-31G(d)", "default": "STO-3G"}}) == pytest.approx(
        expected, abs=1e-8
    )


def test_a_name_that_only_the_basis_set_exchange_has():
    assert "midi" not in gto.basis.ALIAS
    assert energy(WATER, "MIDI") == pytest.approx(scf.RHF(pyscf_molecule(WATER, "midi")).kernel(), abs=1e-8)


@pytest.mark.parametrize(
    ("name", "element", "core"),
    [
        ("def2-TZVP", "I", 28),
        ("def2-TZVP", "Br", None),
        ("def2-SVP", "Ce", 28),
        ("def2-SV(P)", "Au", 60),
        ("aug-cc-pVDZ-PP", "I", 28),
        ("cc-pwCVTZ-PP", "Cu", 10),
        ("ccecp-cc-pvdz", "C", 2),
        ("bfd-vdz", "O", 2),
        ("lanl2dz", "C", None),
        ("cc-pvdz", "Br", None),
    ],
)
def test_implied_ecps(name, element, core):
    potential = named_basis(name, element, "basis")[1]
    assert (potential and potential[0]) == core


def test_a_valence_basis_without_its_ecp_is_warned_of():
    checked = preflight.check(spec_of("Cl 0 0 0", {"name": "lanl2dz", "ecp": "none"}, {"charge": 7}))
    assert any("seems made for an ECP" in warning for warning in checked.warnings)


def test_x2c():
    geometry = "Cl 0 0 0; H 0 0 1.3"
    expected = scf.RHF(pyscf_molecule(geometry, "6-31g")).sfx2c1e().kernel()
    assert energy(geometry, "6-31g", hamiltonian={"relativity": "x2c"}) == pytest.approx(expected, abs=1e-7)


def test_density_fitting_with_a_generated_basis():
    expected = scf.RHF(pyscf_molecule(WATER, "cc-pvdz")).kernel()
    assert 1e-7 < abs(energy(WATER, "cc-pvdz", hamiltonian={"density_fitting": True}) - expected) < 5e-5


def test_density_fitting_with_a_named_basis():
    fitting = "cc-pVDZ-JKFIT"
    mol = pyscf_molecule(WATER, "cc-pvdz")
    expected = scf.RHF(mol).density_fit(fitting).run()
    summary = prepare(WATER, "cc-pvdz", hamiltonian={"density_fitting": fitting}, compare=["mp2"]).summary
    assert summary.trial_energy == pytest.approx(expected.e_tot, abs=1e-8)
    assert summary.compare["mp2"] == pytest.approx(mp.MP2(expected, frozen=1).run().e_tot, abs=1e-5)


def test_a_ghost_has_functions_but_no_electrons_core_or_ecp():
    geometry = "Na 0 0 0; H 0 0 1.9; ghost-Na 0 0 5; ghost-F 0 3 0"
    summary = prepare(geometry, "lanl2dz", trial="rhf").summary
    mol = pyscf_molecule(geometry, "lanl2dz", ecp={"Na": "lanl2dz"})
    assert (summary.system.orbitals, summary.system.electrons) == (8 + 2 + 8 + 9, (1, 1))
    assert summary.trial_energy == pytest.approx(scf.RHF(mol).kernel(), abs=1e-7)
