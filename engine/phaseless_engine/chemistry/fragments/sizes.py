"""What a job of fragments will cost. Their sizes are guessed from the geometry, since MP2 has yet to decide them."""

import math
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from phaseless.results import SizeEstimate
from phaseless.spec import JobSpec
from phaseless_engine.chemistry import cost, natural_virtuals
from phaseless_engine.chemistry.core_choice import core_sizes
from phaseless_engine.chemistry.fragments import localization, mean_field
from phaseless_engine.chemistry.problem import Outline, TrialCost
from phaseless_engine.chemistry.trials import ccsd
from phaseless_engine.model.timestep import CRUDE

# Bohr, at a threshold of 1e-5: from so far away a fragment keeps half of another's occupied and virtual orbitals.
# They suit water clusters and hexane.
_OCCUPIED_REACH, _VIRTUAL_REACH = 6.0, 5.0
_SAME_DISTANCE = 2  # decimals of a bohr
_LARGER_THAN_GUESSED = 1.5  # what the memory allows for

_FITTING_PER_FUNCTION = 7
_FITTING_SECONDS = 3e-8  # for each three-centre integral
_EXACT_ENERGY_SECONDS = 1e-6  # for each cube of the number of basis functions
_FOCK_BUILDS = 15
_VARIANCE = 0.06  # over that of the whole molecule with a single determinant
_FEWEST_WALKERS = 32
_GROUPS_PER_STEP = 4  # of the sampled energy


class _Guess(NamedTuple):
    outline: Outline
    copies: int
    own_electrons: float


def trial_cost(whole: Outline) -> TrialCost:
    """With this, the whole molecule's outline gives the walkers that each fragment needs."""
    copies = len(localization.groups(whole.mol)) / len(_distinct(whole))
    return TrialCost(variance=_VARIANCE * copies, fewest_walkers=_FEWEST_WALKERS, treatment="ccsd")


def estimate(whole: Outline, spec: JobSpec) -> SizeEstimate:
    guesses = _guesses(whole, spec)
    parts = [_estimate_one(guess, whole, len(guesses), spec) for guess in guesses]
    seconds, memory = _partition(whole)
    child_memory = round(_LARGER_THAN_GUESSED * max(part.prepare_memory_bytes for part in parts))
    changes = {
        "fragments": len(parts),
        "fragment_memory_bytes": child_memory,
        "memory_bytes": round(_LARGER_THAN_GUESSED * max(part.memory_bytes for part in parts)),
        "prepare_memory_bytes": max(child_memory, round(cost.PROCESS_BYTES + memory)),
        "prepare_seconds": seconds + sum(part.prepare_seconds for part in parts),
        "seconds_per_block": max(part.seconds_per_block for part in parts),
        "core_seconds": seconds + sum(part.core_seconds for part in parts),
    }
    return cost.estimate(whole, TrialCost(treatment="ccsd"), spec, 0).model_copy(update=changes)


def _distinct(whole: Outline) -> dict[int, int]:
    """The first of each set of groups that see the molecule alike, and how many they are."""
    mol = whole.mol
    assert mol is not None
    centres = mol.atom_coords()[[group[0] for group in localization.groups(mol)]]
    distances = cdist(centres, mol.atom_coords()).round(_SAME_DISTANCE)
    views = [tuple(sorted(zip(row, mol.atom_charges(), strict=True))) for row in distances]
    return {views.index(view): count for view, count in Counter(views).items()}


def _guesses(whole: Outline, spec: JobSpec) -> list[_Guess]:
    mol, threshold = whole.mol, spec.hamiltonian.local_threshold
    assert mol is not None and threshold is not None
    groups, (alpha, beta) = localization.groups(mol), whole.electrons
    valence = np.maximum(mol.atom_charges() - 2 * np.array(core_sizes(mol)) * bool(whole.frozen_core), 0.1)
    functions = np.diff(mol.aoslice_by_atom()[:, 2:]).ravel()
    electrons, orbitals = (np.array([each[group].sum() for group in groups]) for each in (valence, functions))
    electrons, orbitals = electrons / electrons.sum(), orbitals / orbitals.sum()
    centres = mol.atom_coords()[[group[0] for group in groups]]
    guesses = []
    for group, copies in _distinct(whole).items():
        # A pair's density falls as the sixth power of the distance.
        remoteness = cdist(centres[[group]], centres)[0] ** 6 * threshold / 1e-5
        paired = math.ceil(beta * electrons @ (1 / (1 + remoteness / _OCCUPIED_REACH**6)))
        virtual = math.ceil((whole.orbitals - alpha) * orbitals @ (1 / (1 + remoteness / _VIRTUAL_REACH**6)))
        kept = (paired + alpha - beta, paired)
        near = replace(
            whole, orbitals=kept[0] + virtual, electrons=kept, frozen_core=0, group_order=1, mol=None
        )
        outline = natural_virtuals.expected(near, threshold, spec.hamiltonian.cholesky_threshold)
        guesses.append(_Guess(outline, copies, (alpha + beta) * electrons[group]))
    return guesses


def _estimate_one(guess: _Guess, whole: Outline, distinct: int, spec: JobSpec) -> SizeEstimate:
    """Each distinct fragment takes an equal part of the variance."""
    outline, sampling = guess.outline, spec.sampling
    columns = cost.walker_columns(outline.electrons)
    measuring = 4 * cost.excitations(outline.orbitals, columns) ** 2 + 8 * outline.orbitals**2 * sum(columns)
    functions, fitting = _functions(whole)
    vectors = fitting * outline.orbitals**2
    flops = 2 * fitting * functions**2 * outline.orbitals + 2 * fitting * vectors + 5 * fitting**3
    clustered = ccsd.estimate_guiding(outline, spec)
    trial = replace(
        clustered,
        prepare_seconds=clustered.prepare_seconds
        + _FITTING_SECONDS * fitting * functions**2
        + flops / cost.DOUBLE_FLOPS,
        prepare_memory_bytes=max(clustered.prepare_memory_bytes, 8 * (3 * vectors + 4 * fitting**2)),
        step_seconds=_GROUPS_PER_STEP * measuring * cost.real_bytes(spec) / 4 / cost.SINGLE_FLOPS,
        variance=_VARIANCE
        * distinct
        * guess.copies**2
        * guess.own_electrons
        / max(sum(outline.electrons), 1),
    )
    timed = sampling.model_copy(update={"timestep": sampling.timestep or CRUDE})
    return cost.estimate(outline, trial, spec.model_copy(update={"sampling": timed}), 0)


def _functions(whole: Outline) -> tuple[int, int]:
    """Of the orbital basis, and of the fitting basis."""
    functions = whole.orbitals + whole.frozen_core
    return functions, _FITTING_PER_FUNCTION * functions


def _partition(whole: Outline) -> tuple[float, float]:
    """Its seconds and its bytes."""
    functions, fitting = _functions(whole)
    columns = cost.walker_columns(whole.electrons)
    singles, integrals = cost.excitations(whole.orbitals, columns), fitting * functions**2
    flops = _FOCK_BUILDS * 4 * integrals * (sum(columns) + whole.frozen_core) + 4 * fitting * singles**2
    seconds = (
        2 * _FITTING_SECONDS * integrals + _EXACT_ENERGY_SECONDS * functions**3 + flops / cost.DOUBLE_FLOPS
    )
    in_memory = min(6 * integrals, mean_field.MOST_BYTES, whole.memory_bytes / 2)
    return cost.START_SECONDS + seconds, max(in_memory, 20 * fitting * singles)
