"""The composite basis limit: its members, its sum, and a whole run against PySCF."""

import pytest
from pyscf import gto, mp, scf

from phaseless.errors import InputError
from phaseless.studies import combination
from tests.error_bars import assert_agrees
from tests.studies.members import ATOMIZATION, WATER, combined, laid_out, species

COMPOSITE = {"bases": ["cc-pvtz", "cc-pvqz"], "method": "ccsd(t)", "sampled_basis": "cc-pvdz"}
DIMER = "He 0 0 0; He 0 0 3"


def test_only_the_small_basis_is_sampled():
    water, oxygen, hydrogen = ATOMIZATION
    terms = [water, oxygen | {"hamiltonian": {"frozen_core": 1}}, hydrogen | {"trial": {"kind": "uhf"}}]
    common = {"trial": {"kind": "noci", "epsilon": 1e-6}, "compare": ["fci"], "estimators": ["dipole"]}
    study, expansion = laid_out(
        "basis_limit", None, common, species=terms, core_basis="cc-pcvtz", **COMPOSITE
    )
    rows = [
        (spec.basis_table.name, spec.trial.kind, spec.compare, spec.hamiltonian.frozen_core, spec.estimators)
        for spec in expansion.specs[::3]
    ]
    assert rows == [
        ("cc-pvtz", "none", ("ccsd(t)",), "auto", ()),
        ("cc-pvqz", "none", ("ccsd(t)",), "auto", ()),
        ("cc-pvdz", "noci", ("fci",), "auto", ("dipole",)),
        ("cc-pvdz", "none", ("ccsd(t)",), "auto", ()),
        ("cc-pcvtz", "none", ("ccsd(t)",), 0, ()),
        ("cc-pcvtz", "none", ("ccsd(t)",), "auto", ()),
    ]
    assert [spec.trial.reference for spec in expansion.specs[:3]] == [None, None, "uhf"]
    assert [spec.hamiltonian.frozen_core for spec in expansion.specs[1::3]] == [1, 1, 1, 1, 0, 1]
    (goal,) = combination.goals(study, expansion.plan, [], 1e-4)
    assert goal.weights == {6: -1, 7: 1, 8: 2}


def test_only_the_walk_is_cut_into_local_fragments():
    _, expansion = laid_out("basis_limit", WATER, {"hamiltonian": {"local_threshold": 1e-5}}, **COMPOSITE)
    assert [spec.hamiltonian.local_threshold for spec in expansion.specs] == [None, None, 1e-5, None]


def findings(cheaper, sampled=-76.243, largest_mean_field=-76.065):
    layout = laid_out("basis_limit", WATER, core_basis="cc-pcvtz", **COMPOSITE)
    return combined(
        layout,
        [None, None, sampled, None, None, None],
        [2e-4] * 6,
        mean_field_energy=[-76.057, largest_mean_field, -76.027, -76.027, -76.057, -76.057],
        compare=[{} if energy is None else {"ccsd(t)": energy} for energy in cheaper],
        bias=[None, None, 1e-4, None, None, None],
    )


def test_the_parts_add_up():
    found = findings([-76.332, -76.360, None, -76.241, -76.390, -76.337])
    limit = -76.065 + (64 * -0.295 - 27 * -0.275) / 37
    parts = {name: part.mean for name, part in found.parts.items()}
    assert parts == pytest.approx({"limit": limit, "difference": -0.002, "core": -0.053})
    assert (found.energy.mean, found.energy.error, found.bias) == pytest.approx((limit - 0.055, 2e-4, 1e-4))
    assert found.compare == pytest.approx({"ccsd(t)": limit - 0.053})
    assert [point.energy.mean for point in found.points] == pytest.approx([-76.387, -76.415])
    assert found.warnings == []


def test_a_mean_field_that_rises_with_the_basis_is_told_of():
    (warning,) = findings(
        [-76.332, -76.360, None, -76.241, -76.390, -76.337], largest_mean_field=-76.0
    ).warnings
    assert "different states: cc-pvtz; cc-pvqz" in warning


def test_a_missing_part_leaves_no_energy():
    failed = findings([-76.332, -76.360, None, -76.241, None, -76.337])
    assert failed.energy is None and failed.compare == {} and "core" not in failed.parts
    assert failed.warnings == [
        "There is no result, since the cheaper method failed for cc-pcvtz, all electrons."
    ]
    waiting = findings([-76.332, -76.360, None, -76.241, -76.390, -76.337], sampled=None)
    assert waiting.energy is None and waiting.parts.keys() == {"limit", "core"}


def test_an_interaction_is_correlated_in_the_sampled_basis_alone():
    _, expansion = laid_out("basis_limit", DIMER, fragments=[[0], [1]], **COMPOSITE)
    assert [bool(spec.partners) for spec in expansion.specs] == [False] * 6 + [True] * 3 + [False] * 3
    _, expansion = laid_out("basis_limit", DIMER, fragments=[[0], [1]], correlated=False, **COMPOSITE)
    assert not any(spec.partners for spec in expansion.specs)
    ionization = {"species": [species(-1, WATER), species(1, WATER, charge=1)], "electrons": 1}
    _, expansion = laid_out("basis_limit", None, {"trial": "cisd"}, **ionization, **COMPOSITE)
    assert [member.link for member in expansion.plan.members] == [None] * 5 + [4, None, None]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sampled_basis": None}, "sampled_basis: is required beside method"),
        ({"method": None}, "method: is required beside sampled_basis"),
        ({"method": "fci"}, "method: "),
        ({"correlated": True}, "correlated: needs a method, and species or fragments"),
        ({"sampled_basis": {"nam": "cc-pvdz"}}, "sampled_basis: "),
        ({"core_basis": "cc-pcvtz", "common": {"hamiltonian": {"frozen_core": 0}}}, "core_basis: .*no core"),
        ({"common": {"state": {"root": 1}}}, r"common\.state: .*only the ground state"),
        ({"common": {"trial": "none"}}, r"common\.trial\.kind: .*sampled_basis"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=message):
        laid_out("basis_limit", WATER, **COMPOSITE | changes)


def test_a_job_without_a_trial_gives_only_its_comparisons(client):
    job = client.submit(molecule=WATER, basis="sto-3g", trial="none", compare=["mp2"])
    result = job.wait()
    expected = mp.MP2(scf.RHF(gto.M(atom=WATER, basis="sto-3g", verbose=0)).run(), frozen=1).run().e_tot
    assert result.compare["mp2"] == pytest.approx(expected, abs=2e-5)
    assert (result.status, result.energy, result.blocks, result.warnings) == ("done", None, 0, [])
    assert "MP2" in str(result)
    with pytest.raises(InputError, match="compare: must name a method"):
        client.submit(molecule=WATER, basis="sto-3g", trial="none")


@pytest.mark.stochastic
def test_a_whole_composite_against_pyscf(client, seed, tmp_path):
    geometry = "Li 0 0 0; H 0 0 1.6"

    def field(basis):
        return scf.RHF(gto.M(atom=geometry, basis=basis, verbose=0)).run()

    def second_order(basis, frozen=1):
        return mp.MP2(field(basis), frozen=frozen).run()

    small, double, triple = map(second_order, ("sto-3g", "cc-pvdz", "cc-pvtz"))
    limit = triple._scf.e_tot + (27 * triple.e_corr - 8 * double.e_corr) / 19
    core = second_order("6-31g", 0).e_tot - second_order("6-31g").e_tot
    difference = small._scf.CASCI(5, 2).kernel()[0] - small.e_tot

    fields = {
        "bases": ["cc-pvdz", "cc-pvtz"],
        "method": "mp2",
        "sampled_basis": "sto-3g",
        "core_basis": "6-31g",
    }
    study = client.submit(study="basis_limit", molecule=geometry, frozen_core=1, seed=seed, **fields)
    result = study.wait()
    # The default trial is exact for two electrons, which leaves the factorization's error.
    assert_agrees(result.energy.mean, result.energy.error, limit + core + difference, allowance=2e-5)
    assert result.parts["core"].mean == pytest.approx(core, abs=1e-5)
    assert [member.blocks > 0 for member in result.members] == [False, False, True, False, False, False]
    assert "part: difference" in str(result) and list(result.to_frame()["label"]) == fields["bases"]
    assert result.plot().axes[0].get_xlabel() == "1/n³"
    methods = study.cite().methods
    assert "basis limit of MP2, from cc-pVDZ" in methods and "Core correlation was added" in methods
