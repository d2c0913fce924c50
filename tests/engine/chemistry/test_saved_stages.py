"""A whole molecule's preparation goes on after a crash without making its integrals, mean field or trial again."""

import pytest

from phaseless_engine import chemistry
from phaseless_engine.chemistry import comparison, preparation, saved_stages, trials
from phaseless_engine.model.monitor import Silent
from tests.engine.chemistry.jobs import HYDROXYL, WATER, spec_of


class Remembering(Silent):
    state = None

    def save(self, state):
        self.state = state

    def restore(self):
        return self.state


@pytest.mark.parametrize(
    "spec",
    [
        spec_of(HYDROXYL, trial="cisd", basis_correction=True),
        spec_of(WATER, "6-31g", trial="rhf", hamiltonian={"virtual_threshold": 1e-3}),
    ],
)
def test_the_input_is_the_same_after_a_crash_and_the_trial_keeps_its_own_checkpoint(
    spec, monkeypatch, tmp_path
):
    monitor, build = Remembering(), trials.build
    chemistry.prepare(spec, monitor=monitor).save(tmp_path / "direct")
    assert monitor.state is None  # it was too quick to be worth keeping

    def crash(problem, spec, inner):
        inner.save(b"half a trial")
        raise KeyboardInterrupt

    def resume(problem, spec, inner):
        assert inner.restore() == b"half a trial"
        return build(problem, spec, inner)

    monkeypatch.setattr(saved_stages, "_WORTH_KEEPING_SECONDS", 0)
    monkeypatch.setattr(trials, "build", crash)
    with pytest.raises(KeyboardInterrupt):
        chemistry.prepare(spec, monitor=monitor)
    monkeypatch.setattr(trials, "build", resume)
    monkeypatch.setattr(preparation, "pose", pytest.fail)
    chemistry.prepare(spec, monitor=monitor).save(tmp_path / "resumed")
    assert (tmp_path / "resumed").read_bytes() == (tmp_path / "direct").read_bytes()


def crashed_in_the_comparison(spec, monkeypatch):
    def crash(*_):
        raise KeyboardInterrupt

    monitor = Remembering()
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(saved_stages, "_WORTH_KEEPING_SECONDS", 0)
        patch.setattr(comparison, "run", crash)
        chemistry.prepare(spec, monitor=monitor)
    return monitor


@pytest.mark.parametrize(
    "fields",
    [
        *(
            {"trial": kind}
            for kind in ("hf", "ghf", "ccsd", "cisd", "rhf-uhf", "casscf", "sci", "auto", "oomp2")
        ),
        {"trial": {"kind": "auto", "treatment": "ccsd"}},
        {"trial": {"kind": "noci", "max_determinants": 2}},
        {"trial": "auto", "state": {"root": 1}},
    ],
    ids=str,
)
def test_a_finished_trial_is_not_built_again_after_a_crash(fields, monkeypatch, tmp_path):
    spec = spec_of("H 0 0 0; H 0 0 1.4; H 0 0.3 2.9; H 0.2 0 4.4", compare=["fci"], **fields)
    chemistry.prepare(spec).save(tmp_path / "direct")
    monitor = crashed_in_the_comparison(spec, monkeypatch)
    monkeypatch.setattr(preparation, "_trial", pytest.fail)
    chemistry.prepare(spec, monitor=monitor).save(tmp_path / "resumed")
    assert (tmp_path / "resumed").read_bytes() == (tmp_path / "direct").read_bytes()


def test_a_kept_trial_is_not_used_in_other_orbitals(monkeypatch):
    spec = spec_of(WATER, "6-31g", trial="cisd", compare=["mp2"], hamiltonian={"virtual_threshold": 1e-3})
    monitor, other = (
        crashed_in_the_comparison(spec, monkeypatch),
        spec.updated({"hamiltonian.virtual_threshold": 1e-2}),
    )
    found, expected = (chemistry.prepare(other, monitor=each).summary for each in (monitor, Silent()))
    assert found.trial_energy == pytest.approx(expected.trial_energy, abs=1e-9)
