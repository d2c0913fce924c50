"""When the default trial truncates by itself, and what an estimate says of a job that is too large."""

import pytest

from phaseless_engine import preflight
from tests.engine.chemistry.jobs import WATER, spec_of

MEMORY = 16e9


def waters(count):
    places = [(3.0 * (k % 3), 3.0 * (k // 3 % 3), 3.0 * (k // 9)) for k in range(count)]
    return "; ".join(
        f"O {x} {y} {z}; H {x + 0.96} {y} {z}; H {x - 0.24} {y + 0.93} {z}" for x, y, z in places
    )


def check(geometry, basis="cc-pvdz", memory=MEMORY, **fields):
    return preflight.check(spec_of(geometry, basis, **{"trial": "auto", **fields}), memory_bytes=memory)


def test_a_large_molecule_is_cut_into_fragments_and_told_so():
    found = check(waters(20))
    assert found.spec.hamiltonian.local_threshold == found.size.chosen_thresholds["local_threshold"] == 1e-5
    assert found.size.trial == "ccsd" and found.size.fragments > 1 and found.size.advice is None
    assert "hamiltonian.local_threshold = 1e-05" in found.warnings[-1]
    assert found.key == check(waters(20), hamiltonian={"local_threshold": 1e-5}).key


def test_a_huge_basis_loses_virtual_orbitals():
    found = check(WATER, "aug-cc-pv6z", memory=1e12, hamiltonian={"symmetry": False})
    assert found.size.chosen_thresholds == {"virtual_threshold": 1e-5}


@pytest.mark.parametrize(
    ("count", "fields"),
    [
        (2, {}),
        (12, {"sampling": {"target_error": 1e-4}}),
        (12, {"trial": {"kind": "auto", "treatment": "ccsd"}}),
        (12, {"trial": "ccsd"}),
        (12, {"compare": ["ccsd"]}),
    ],
)
def test_a_job_that_is_short_or_precise_or_says_what_it_wants_stays_whole(count, fields):
    assert check(waters(12), memory=1e12).size.chosen_thresholds
    found = check(waters(count), memory=1e12, **fields)
    assert not (found.size.chosen_thresholds or found.spec.hamiltonian.local_threshold or found.warnings)


def test_the_advice_for_a_job_that_does_not_fit_makes_it_fit():
    assert "but would with hamiltonian.local_threshold = 1e-05" in check(waters(14), trial="ccsd").size.advice
    advised = check(waters(14), trial="ccsd", hamiltonian={"local_threshold": 1e-5}).size
    assert advised.advice is None and max(advised.memory_bytes, advised.prepare_memory_bytes) < MEMORY
    assert "sampling.walkers" in check(WATER, sampling={"walkers": 10**7}).size.advice
    assert "smaller basis" in check(waters(2), memory=1e8).size.advice


def test_an_estimate_allows_for_dropped_virtuals():
    whole, cut = (
        check(waters(1), "cc-pvqz", hamiltonian={"virtual_threshold": threshold}).size
        for threshold in (None, 1e-4)
    )
    assert (
        cut.seconds_per_block < whole.seconds_per_block / 3 and cut.system.orbitals == whole.system.orbitals
    )
