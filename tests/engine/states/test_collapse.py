"""A walk that sinks into a lower state gives no energy."""

from dataclasses import replace

import numpy as np
import pytest

import phaseless_engine
from phaseless.errors import CalculationError
from phaseless.statistics import analyse
from phaseless_engine.formats.expansions import tidy
from tests.engine.states.spectra import WATER, prepare, spectrum


@pytest.fixture(scope="module")
def second_a1():
    return prepare(WATER, {"irrep": "A1", "root": 1})


def with_ground_state(prepared, amplitude):
    """The trial is the sum of the two states, so nothing holds its walk up."""
    ground, own = prepared.watched
    parts = {name: np.concatenate([getattr(own, name), getattr(ground, name)]) for name in ("alpha", "beta")}
    coefficients = np.concatenate([own.coefficients, amplitude * ground.coefficients])
    return replace(prepared, trial=tidy(replace(own, coefficients=coefficients, **parts)), guide=None)


@pytest.mark.stochastic
def test_a_collapse_is_reported_in_place_of_an_energy(second_a1, seed):
    blocks = []
    with pytest.raises(CalculationError, match="collapsed into a lower state, root 0"):
        phaseless_engine.run(
            with_ground_state(second_a1, 0.5),
            target_error=1e-4,
            walkers=64,
            seed=seed,
            on_block=blocks.append,
        )
    lower, own = spectrum(WATER, 1, "A1")[:2]
    assert np.mean([block.energy for block in blocks[-5:]]) < (lower + own) / 2  # it really has
    analysis = analyse(blocks)
    assert (analysis.energy, analysis.raw_energy) == (None, None)


@pytest.mark.stochastic
def test_a_sound_walk_is_not_taken_for_one(second_a1, seed):
    analysis = phaseless_engine.run(second_a1, blocks=100, walkers=32, seed=seed)
    assert analysis.energy.mean == pytest.approx(spectrum(WATER, 1, "A1")[1], abs=1e-4)
