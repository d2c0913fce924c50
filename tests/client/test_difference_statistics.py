"""The error bar of a difference between partners, on made-up walks whose true difference is known."""

import numpy as np
import pytest

from phaseless.results import Block
from phaseless.statistics import analyse, partners


def difference_of(rng, noise, controls=None):
    """The analysis of a walk whose energies are its partner's plus this noise."""
    blocks = []
    for index, shared in enumerate(rng.normal(size=len(noise))):
        own, other = ([], []) if controls is None else ([controls[index]], [0.0])
        place = {"stream": 0, "index": index, "weight": 1}
        partner = Block(**place, energy=shared, controls=other)
        blocks.append(partners.joined(Block(**place, energy=shared + noise[index], controls=own), [partner]))
    return analyse(blocks).difference


@pytest.mark.stochastic
def test_the_error_bar_is_near_that_of_the_noise_with_a_deep_excursion_or_without(seed):
    rng = np.random.default_rng(seed)
    noise = rng.normal(size=2000)
    assert 0.85 < difference_of(rng, noise).error * np.sqrt(2000) < 1.4
    # This one block moves the mean by 1. Widened as a total energy's is, the error bar would be 2.
    noise[1500] = -2000
    assert 0.9 < difference_of(rng, noise).error < 1.15


@pytest.mark.stochastic
def test_control_variates_are_subtracted_only_where_they_clearly_help(seed):
    rng = np.random.default_rng(seed)
    controls, rest = rng.normal(size=(2, 400))
    assert difference_of(rng, controls + rest / 10, controls).error < 0.2 / np.sqrt(400)
    # One walker has parted from its partner. That shows in the control, and not in the energy.
    noise, controls[300] = controls / 2 + rest, 1000
    assert difference_of(rng, noise, controls).error < 2 / np.sqrt(400)
