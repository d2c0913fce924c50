"""A whole molecule's preparation goes on after a crash without making its integrals and mean field again."""

import pytest

from phaseless_engine import chemistry
from phaseless_engine.chemistry import preparation, saved_posing, trials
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

    monkeypatch.setattr(saved_posing, "_WORTH_KEEPING_SECONDS", 0)
    monkeypatch.setattr(trials, "build", crash)
    with pytest.raises(KeyboardInterrupt):
        chemistry.prepare(spec, monitor=monitor)
    monkeypatch.setattr(trials, "build", resume)
    monkeypatch.setattr(preparation, "pose", pytest.fail)
    chemistry.prepare(spec, monitor=monitor).save(tmp_path / "resumed")
    assert (tmp_path / "resumed").read_bytes() == (tmp_path / "direct").read_bytes()
