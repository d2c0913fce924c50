"""All members of a study get the thresholds that the largest needs."""

from tests.engine.chemistry.test_reductions import waters
from tests.service.harness import ok


def submitted(start_server, **study):
    ada = start_server(max_memory_bytes=16 * 10**9).http()
    found = ok(ada.post("/v1/studies", json=study))
    return found, [ada.job(member["job"])["spec"] for member in found["members"]]


def test_a_small_species_is_cut_like_the_large_one(start_server):
    species = [
        {"coefficient": 1, "molecule": {"geometry": waters(16)}},
        {"coefficient": -16, "molecule": {"geometry": waters(1)}},
    ]
    study, specs = submitted(start_server, study="reaction", species=species, common={"basis": "cc-pvdz"})
    assert [(spec["hamiltonian"]["local_threshold"], spec["trial"]["treatment"]) for spec in specs] == [
        (1e-5, "ccsd")
    ] * 2
    assert any("every member has hamiltonian.local_threshold" in warning for warning in study["warnings"])


def test_a_complex_too_large_for_a_correlated_walk_is_cut(start_server):
    common = {"basis": "cc-pvdz", "molecule": {"geometry": waters(14)}}
    _, specs = submitted(
        start_server, study="interaction", fragments=[[0, 1, 2], list(range(3, 42))], common=common
    )
    assert {spec["hamiltonian"]["local_threshold"] for spec in specs} == {1e-5}
    assert not any(spec["partners"] for spec in specs)
