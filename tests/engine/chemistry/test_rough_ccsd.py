"""The quick closed-shell CCSD of the default trial, against PySCF's."""

import numpy as np
import pytest
from pyscf import cc, scf

from phaseless_engine.chemistry import rough_ccsd
from phaseless_engine.chemistry.scf.objects import mean_field_object
from phaseless_engine.model.monitor import Silent
from tests.engine.chemistry.jobs import WATER, prepare, pyscf_molecule


@pytest.mark.parametrize("kept_bytes", [0, 1e9])
def test_its_amplitudes_are_pyscfs(kept_bytes, monkeypatch):
    monkeypatch.setattr(rough_ccsd, "_KEPT_BYTES", kept_bytes)
    inputs = prepare("N 0 0 0; N 0 0 1.3", "6-31g", trial="rhf")
    expected = cc.CCSD(mean_field_object(inputs.hamiltonian, inputs.trial, dense=True)).run(conv_tol=1e-9)
    singles, doubles = rough_ccsd.solve(inputs.hamiltonian, inputs.trial.orbitals[0], Silent())
    np.testing.assert_allclose(singles, expected.t1, atol=2e-5)
    np.testing.assert_allclose(doubles, expected.t2, atol=2e-5)


def test_the_default_trial_has_the_energy_of_ccsd_and_the_long_step():
    expected = cc.CCSD(scf.RHF(pyscf_molecule(WATER, "6-31g")).run(), frozen=1).run().e_tot
    summary = prepare(WATER, "6-31g", trial={"kind": "auto", "treatment": "ccsd"}).summary
    assert summary.trial_energy == pytest.approx(expected, abs=3e-5)
    assert summary.timestep == 0.0375
    assert prepare(WATER, "6-31g", trial="cisd").summary.timestep == 0.02


def test_it_says_when_it_does_not_converge(monkeypatch):
    monkeypatch.setattr(rough_ccsd, "_CYCLES", 2)
    inputs = prepare(WATER, "6-31g", trial="rhf")
    assert rough_ccsd.solve(inputs.hamiltonian, inputs.trial.orbitals[0], Silent()) is None
