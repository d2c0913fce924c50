"""The distance to the basis limit, against PySCF, the formula written out, and known limits."""

import numpy as np
import pytest
from pyscf import dft, scf
from pyscf.mp import cabs
from pyscf.tools import fcidump

from phaseless.errors import InputError
from phaseless.spec import parse_spec
from phaseless_engine import preflight
from tests.engine.chemistry.jobs import HYDROXYL, WATER, prepare, pyscf_molecule, spec_of


def corrected(geometry, basis="cc-pvdz", trial="hf", **fields):
    return prepare(geometry, basis, trial=trial, basis_correction=True, **fields).summary


def test_water_comes_most_of_the_way_to_its_limit():
    summary = corrected(WATER)
    parts = summary.basis_correction_parts
    # CCSD(T)'s correlation energy is 95 mEh from its limit in this basis, and 21 mEh with the correction.
    assert parts["correlation"] == pytest.approx(-0.074, abs=1e-3)
    field = scf.RHF(pyscf_molecule(WATER, "cc-pvdz")).run()
    assert parts["mean_field"] == pytest.approx(cabs.energy_singles(field, "def2-qzvppd"), abs=5e-5)
    assert summary.basis_correction == sum(parts.values())
    assert summary.mean_field_energy == pytest.approx(field.e_tot, abs=1e-7)
    assert summary.warnings == []


def written_out(field, frozen):
    """The correlation part from four-index integrals, as the paper has it."""
    mol, c = field.mol, field.mo_coeff
    grids = dft.gen_grid.Grids(mol).set(level=3).build()
    functions = dft.numint.eval_ao(mol, grids.coords, deriv=1)
    alpha, beta = (slice(frozen, count) for count in mol.nelec)
    integrals = mol.ao2mo(c, compact=False).reshape((mol.nao,) * 4)[:, alpha, :, beta]
    phi = functions[0] @ c
    f = np.einsum(
        "rp,ri,piqj,rq,rj->r", phi, phi[:, alpha], integrals, phi, phi[:, beta], optimize=("greedy", 1e9)
    )
    rho = np.array(
        [dft.numint.eval_rho(mol, functions, c[:, s] @ c[:, s].T, xctype="GGA") for s in (alpha, beta)]
    )
    up, down = rho[:, 0]
    kept = (f > 0) & (up * down > 1e-16)
    e = ((up + down) * dft.libxc.eval_xc(",pbe", rho, spin=1)[0])[kept]
    up, down = up[kept], down[kept]
    mu, rs = np.sqrt(np.pi) / 2 * f[kept] / (up * down), (3 / (4 * np.pi * (up + down))) ** (1 / 3)
    g0 = (1 + 0.02074 * rs + 0.08193 * rs**2 - 0.01277 * rs**3 + 0.001859 * rs**4) * np.exp(-0.7524 * rs) / 2
    beta = 3 * e / (2 * np.sqrt(np.pi) * (1 - np.sqrt(2)) * 4 * up * down * g0)
    return grids.weights[kept] @ (e / (1 + beta * mu**3))


@pytest.mark.parametrize("frozen", [0, 1])
def test_an_open_shell(frozen):
    field = scf.ROHF(pyscf_molecule("N 0 0 0", "cc-pvdz", spin=3)).run()
    parts = corrected("N 0 0 0", trial="rohf", hamiltonian={"frozen_core": frozen}).basis_correction_parts
    assert parts["correlation"] == pytest.approx(written_out(field, frozen), abs=2e-6)
    unrestricted = corrected(
        "N 0 0 0", trial="uhf", hamiltonian={"frozen_core": frozen}
    ).basis_correction_parts
    expected = cabs.energy_singles(scf.UHF(field.mol).run(), "def2-qzvppd", frozen=frozen)
    assert unrestricted["mean_field"] == pytest.approx(expected, abs=5e-5)
    # ROHF's singles within the basis belong to the correlation energy.
    assert parts["mean_field"] == pytest.approx(expected, abs=1e-3)


def test_one_electron_has_no_correlation_and_nears_its_exact_energy():
    summary = corrected("H 0 0 0")
    assert summary.basis_correction_parts["correlation"] == 0
    assert summary.trial_energy + summary.basis_correction == pytest.approx(-0.5, abs=1e-4)


def test_far_atoms_add_up_and_a_far_ghost_adds_nothing():
    atom = corrected("He 0 0 0").basis_correction
    assert atom < -5e-3
    assert corrected("He 0 0 0; He 0 0 8").basis_correction == pytest.approx(2 * atom, abs=2e-6)
    assert corrected("He 0 0 0; Gh(Ne) 0 0 8").basis_correction == pytest.approx(atom, abs=2e-6)


def test_an_effective_core_potential_acts_on_the_added_functions_too():
    geometry = "F 0 0 0; H 0 0 0.917"

    def mean_field(basis):
        return scf.RHF(pyscf_molecule(geometry, basis, ecp="ccecp")).run().e_tot

    distance = mean_field("ccecp-aug-cc-pvtz") - mean_field("ccecp-cc-pvdz")
    parts = corrected(geometry, "ccecp-cc-pvdz").basis_correction_parts
    assert parts["mean_field"] == pytest.approx(distance, rel=0.3)


def test_a_near_ghost_leaves_less_to_correct():
    """What the ghost's functions give the mean field, the correction must no longer give."""
    plain, helped = (corrected(geometry, "sto-3g") for geometry in ("H 0 0 0", "H 0 0 0; Gh(F) 0 0 0.9"))
    gain = plain.mean_field_energy - helped.mean_field_energy
    assert gain > 1e-3
    # Second order recovers only part of so large a gap.
    assert gain / 2 < helped.basis_correction - plain.basis_correction < gain


def test_dropped_virtuals_leave_it_alone_and_a_small_basis_gets_a_warning():
    whole, cut = (corrected(HYDROXYL, "6-31g", hamiltonian={"virtual_threshold": t}) for t in (None, 5e-3))
    assert cut.system.dropped_virtuals > 0
    assert cut.basis_correction == pytest.approx(whole.basis_correction, abs=1e-9)
    assert "lacks polarization functions" in whole.warnings[0]


def test_a_correction_that_fails_costs_only_itself():
    summary = corrected("He 0 0 0", trial={"kind": "rhf", "occupations": {"p": 2}})
    assert summary.basis_correction is None and summary.trial_energy is not None
    assert summary.warnings[0].startswith("There is no basis correction")


def test_refusals_and_the_key(tmp_path):
    fcidump.from_scf(scf.RHF(pyscf_molecule(WATER)).run(), str(tmp_path / "FCIDUMP"))
    for spec, words in [
        (parse_spec({"hamiltonian": {"file": str(tmp_path / "FCIDUMP")}}), "needs a molecule and a basis"),
        (spec_of(WATER, hamiltonian={"relativity": "x2c"}), "not available with hamiltonian.relativity"),
        (spec_of(WATER, hamiltonian={"electric_field": [0, 0, 0.01]}), "not available in a .*electric_field"),
        (spec_of("Ra 0 0 0", "crenbl"), "not available for Ra"),
    ]:
        with pytest.raises(InputError, match=f"basis_correction: .*{words}"):
            preflight.check(spec.updated({"basis_correction": True}))
    assert preflight.check(spec_of(WATER)).key != preflight.check(spec_of(WATER, basis_correction=True)).key
