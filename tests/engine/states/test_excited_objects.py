"""A PySCF object of an excited state is taken as that state."""

import pytest
from pyscf import cc, mcscf, scf, tdscf
from pyscf.cc import eom_rccsd

from phaseless import AFQMC, submission
from phaseless.errors import InputError
from phaseless_engine import preflight, prepare
from tests.engine.chemistry.jobs import pyscf_molecule
from tests.engine.states.spectra import WATER, mean_field, spectrum


def non_aufbau():
    ground = scf.UHF(pyscf_molecule(WATER)).run()
    occupations = ground.mo_occ.copy()
    occupations[1, [4, 5]] = 0, 1
    excited = scf.addons.mom_occ(scf.UHF(ground.mol), ground.mo_coeff, occupations)
    return excited.run(excited.make_rdm1(ground.mo_coeff, occupations))


def active_space():
    active = mcscf.CASCI(mean_field(WATER), 4, 4).fix_spin_(ss=0)
    active.fcisolver.wfnsym = "A1"
    return active


def two_roots():
    active = active_space()
    active.fcisolver.nroots = 2
    return active.run()


def equation_of_motion():
    solver = eom_rccsd.EOMEESinglet(cc.CCSD(mean_field(WATER), frozen=1).run())
    solver.kernel(nroots=3)
    return solver


@pytest.mark.parametrize(
    ("make", "keywords", "state"),
    [
        (non_aufbau, {}, (1, "B1", 0)),
        (lambda: active_space().state_specific_(1).run(), {}, (1, "A1", 1)),
        (two_roots, {"root": 1}, (1, "A1", 1)),
        (lambda: tdscf.TDA(mean_field(WATER)).run(singlet=False), {}, (3, "B1", 0)),
        (equation_of_motion, {"root": 1}, (1, "A2", 0)),
        (lambda: mean_field(WATER), {"irrep": "B2"}, (1, "B2", 0)),
    ],
)
def test_the_state_is_that_of_the_object(make, keywords, state):
    with submission.gathered(make(), keywords) as spec:
        summary = prepare(preflight.check(spec).spec).summary
    assert (summary.state.multiplicity, summary.state.irrep, summary.state.root) == state
    # The object's own core is frozen, which moves the energy a little.
    assert summary.trial_energy == pytest.approx(spectrum(WATER, *state[:2])[state[2]], abs=5e-4)


def test_afqmc_takes_an_eom_object_with_its_core():
    afqmc = AFQMC(equation_of_motion()).run(blocks=12, walkers=16, seed=1)
    assert str(afqmc.result.state) == "1 ¹B1 (1b1 → 4a1)"
    assert afqmc.e_tot == pytest.approx(spectrum(WATER, 1, "B1")[0], abs=1e-4)
    assert afqmc.e_hf == mean_field(WATER).e_tot
    assert "selected CI" in afqmc.cite().methods


def test_a_trial_that_would_leave_the_state_is_warned_of():
    with (
        pytest.warns(UserWarning, match="built anew for the lowest state"),
        submission.gathered(non_aufbau(), {"trial": "cisd"}),
    ):
        pass


@pytest.mark.parametrize(
    ("keywords", "words"), [({"root": 7}, "3 states"), ({"irrep": "B1"}, "decides the state")]
)
def test_the_object_decides_the_state(keywords, words):
    with pytest.raises(InputError, match=words), submission.gathered(equation_of_motion(), keywords):
        pass
