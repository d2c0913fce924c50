"""The excitation study, from its spec to what is shown."""

import pytest

from phaseless.errors import InputError
from phaseless.statistics.collapse import OVERLAPS
from tests.engine.states.spectra import WATER, spectrum
from tests.service.harness import made_up_block, ok

STATES = [{"irrep": "B1"}, {"multiplicity": 3, "irrep": "B1"}, {"irrep": "A1", "root": 1}, {"irrep": "A1"}]


def test_each_point_is_a_named_state_above_the_ground_state(client):
    xyz = "3\ncharge=0 multiplicity=1\n" + WATER.replace("; ", "\n")
    study = client.submit(
        study="excitation",
        molecule=xyz,
        basis="sto-3g",
        states=STATES,
        compare=["fci"],
        blocks=12,
        walkers=16,
    )
    result, ground = study.wait(), spectrum(WATER, 1, "A1")[0]
    expected = [
        spectrum(WATER, s.get("multiplicity", 1), s["irrep"])[s.get("root", 0)] - ground for s in STATES
    ]
    assert [point.energy.mean for point in result.points] == pytest.approx(expected, abs=1e-4)
    assert [point.compare["fci"] for point in result.points] == pytest.approx(expected, abs=1e-4)
    assert [point.state.term for point in result.points] == ["1 ¹B1", "1 ³B1", "2 ¹A1", "1 ¹A1"]
    assert len(result.members) == len(STATES) + 1
    assert [w for w in result.warnings if "same state" in w and "'ground state' and 'A1'" in w]
    assert not [warning for warning in result.warnings if "cancel" in warning or "fragments" in warning]

    text = str(result)
    assert "AFQMC / eV" in text
    assert "1 ¹B1 (1b1 → 4a1)" in text
    assert f"{27.211386 * expected[0]:.2f}" in text
    assert list(result.to_frame()["state"])[1] == "1 ³B1 (1b1 → 4a1)"
    assert [label.get_text() for label in study.plot().axes[0].get_xticklabels()][2] == "2 ¹A1"


def test_a_fault_is_laid_at_its_state(client):
    with pytest.raises(InputError, match="which has A1, A2, B1, B2") as refusal:
        client.estimate(
            study="excitation", molecule=WATER, basis="sto-3g", states=[{"root": 1}, {"irrep": "E"}]
        )
    assert refusal.value.field == "states.1"


def test_a_job_whose_walk_has_collapsed_fails_with_no_energy(server):
    api, worker = server.http(), server.worker()
    job = api.submit({"target_error": 1e-6})
    lease = worker.claim_stream()
    blocks = [made_up_block(0, index) | {"values": {OVERLAPS: [30.0, 1.0]}} for index in range(30)]
    ok(worker.http.post(f"/v1/leases/{lease['id']}/report", json={"seconds": 1.0, "blocks": blocks}))
    ended = api.ended(job)
    assert (ended["status"], ended["energy"]) == ("failed", None)
    assert "collapsed into a lower state" in ended["failure"]


def test_other_studies_take_a_state_or_refuse_it(client):
    job = {"molecule": "Li 0 0 0; H 0 0 1.6", "basis": "sto-3g", "irrep": "A1", "root": 1}
    assert len(client.estimate(study="scan", bond=[0, 1], distances=[1.6, 1.65], **job).members) == 2
    with pytest.raises(InputError, match="cannot follow a named state"):
        client.estimate(study="gradient", **job)
