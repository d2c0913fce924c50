"""A named state as a list of determinants: a long one over all orbitals, or one in an active space."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from phaseless.spec import JobSpec
from phaseless_engine.chemistry import cost
from phaseless_engine.chemistry.active import heat_bath, outcome, request, selection
from phaseless_engine.chemistry.active.optimization import Optimizer
from phaseless_engine.chemistry.active.space import ActiveSpace, State
from phaseless_engine.chemistry.problem import Built, Outline, Problem, TrialCost
from phaseless_engine.chemistry.states import parent as parents
from phaseless_engine.chemistry.states.request import Wanted
from phaseless_engine.chemistry.states.roots import Roots, spin_excess
from phaseless_engine.chemistry.states.search import TOLERANCE, Identified, search, searched_space, shortened
from phaseless_engine.chemistry.symmetry.adaptation import point_group
from phaseless_engine.chemistry.trials import casscf, sci
from phaseless_engine.chemistry.trials import long_list as ground_list
from phaseless_engine.model.determinants import variational_energy
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import DeterminantList, SingleDeterminant

# Coupled cluster errs more for an excited state than for a ground state, so the list serves larger molecules here than
# in `trials.long_list`, which explains these counts. Ethene in aug-cc-pVDZ has 80 orbitals and 25,000 doubles.
_MOST_ELECTRONS, _MOST_ORBITALS, _MOST_DOUBLES = 20, 90, 60_000
_SYMMETRY_TOLERANCE = 1e-5  # bohr

_LONGEST = 250_000  # determinants. A list that must hold lower states too is up to twice as long
# Hartree. The walk of an excited singlet errs by up to half of what its list misses, where others err by a twentieth.
_SINGLET_TOLERANCE = 2e-3
_CLOSE = 1e-3  # hartree: a long list may put states this close in the wrong order
_GUIDING = 100  # determinants: an open shell needs about twice as many as a closed one
_COMPLETE = 1e-6  # hartree: a selection with this threshold misses nothing of an active space that matters
_SETTLED = 0.01  # selection ends when it adds less than this share
_ROUNDS = 20  # of selection and orbital optimization
_OPTIMIZED = 5e-5  # hartree gained in a round


def suits(outline: Outline) -> bool:
    """It does not depend on the spin, so that all states of a molecule are treated alike."""
    electrons = sum(outline.electrons)
    order = 1 if outline.mol is None else len(point_group(outline.mol, _SYMMETRY_TOLERANCE).irreps)
    doubles = cost.excitations(outline.orbitals, (electrons // 2,)) ** 2 / order
    return electrons <= _MOST_ELECTRONS and outline.orbitals <= _MOST_ORBITALS and doubles <= _MOST_DOUBLES


def estimate(outline: Outline, spec: JobSpec) -> TrialCost:
    """An open shell doubles the walker, and lower roots lengthen the list and its search."""
    assert spec.state is not None
    needs, growth = ground_list.estimate(outline, spec), _growth(spec.state.root)
    return replace(
        needs,
        prepare_seconds=growth**2 * needs.prepare_seconds,
        prepare_memory_bytes=growth * needs.prepare_memory_bytes,
        step_seconds=growth * needs.step_seconds * 2 / len(cost.walker_columns(outline.electrons)),
        memory_bytes=growth * needs.memory_bytes,
    )


def _growth(root: int) -> float:
    return min(2, 1 + root / 2)


def long_list(problem: Problem, spec: JobSpec, wanted: Wanted, monitor: Monitor) -> Built:
    """As `trials.long_list`: it measures a walk that its first determinants guide."""
    hamiltonian, parent = problem.hamiltonian, parents.parent_of(problem)
    searched = search(hamiltonian, parents.whole_space(problem, parent), wanted, monitor)
    rough = Identified.among(searched.found, wanted)
    excited_singlet = len(set(hamiltonian.electrons)) == 1 and any(rough.wanted)
    tolerance = _SINGLET_TOLERANCE if excited_singlet else TOLERANCE
    roots = Roots(hamiltonian, searched.space, rough.wanted, monitor)
    heat_bath.lengthen(roots, round(_LONGEST * _growth(rough.wanted.root)), tolerance)
    own = Identified.among(roots.found, rough.wanted, _CLOSE)
    if wanted.irrep is None:  # states of other irreps were left behind in the shorter list
        own = own._replace(warnings=rough.warnings)

    whole = spec.updated({"trial": {"kind": "sci", "discarded_weight": 0}})
    built = _built(problem, parent, whole, searched.space, own, {"kind": "sci"})
    if built.determinants <= _GUIDING:
        return built
    assert isinstance(built.wavefunction, DeterminantList)
    guide = shortened(built.wavefunction, _GUIDING)
    details = {
        "guide": f"{len(guide.coefficients)} determinants",
        "guide_energy": variational_energy(hamiltonian, guide),
    }
    return replace(built, guide=guide, details={**built.details, **details})


def in_active_space(problem: Problem, spec: JobSpec, wanted: Wanted, monitor: Monitor) -> Built:
    """The kinds "casscf" and "sci". Their orbitals suit the average of the state and those below it in its irrep."""
    parent, complete = parents.parent_of(problem), spec.trial.kind == "casscf"
    threshold = _COMPLETE if complete else spec.trial.threshold or sci.DEFAULT_THRESHOLD
    space, wanted, warnings = _active_space(problem, parent, spec, wanted, monitor)
    own = _solved(problem, space, wanted, threshold, monitor)
    optimize = complete if spec.trial.optimize_orbitals is None else spec.trial.optimize_orbitals
    if optimize:
        space, own = _optimized(Optimizer(problem, monitor), space, own, threshold)
    details: dict[str, Any] = {"optimized": optimize} | ({} if complete else {"threshold": threshold})
    own = own._replace(warnings=tuple(dict.fromkeys([*warnings, *own.warnings])))
    return _built(problem, parent, spec, space, own, details)


def _active_space(
    problem: Problem, parent: Problem, spec: JobSpec, wanted: Wanted, monitor: Monitor
) -> tuple[ActiveSpace, Wanted, Sequence[str]]:
    """A space that the spec lists, or else the most correlated natural orbitals of the states."""
    asked = request.of(spec, problem)
    if asked.indices or asked.labels:
        orbitals = parents.whole_space(problem, parent).orbitals
        (space,) = selection.starts(replace(problem, reference=SingleDeterminant(orbitals[None])), asked, 0)
        return space, wanted, ()
    searched = search(problem.hamiltonian, searched_space(problem, parent, asked.size or 0), wanted, monitor)
    space, rough = searched.space, Identified.among(searched.found, wanted)
    if not asked.automatic or spec.trial.kind == "casscf" or spec.trial.natural_orbitals:
        most = casscf.AUTOMATIC_ORBITALS if spec.trial.kind == "casscf" else space.size
        filled, empty = selection.correlated(searched.occupations, space.electrons, asked, most)
        alpha, beta = space.electrons
        space = space.narrowed(beta - filled, space.size - alpha - empty)
    return space, rough.wanted, rough.warnings


def _solved(
    problem: Problem, space: ActiveSpace, wanted: Wanted, threshold: float, monitor: Monitor
) -> Identified:
    roots = Roots(problem.hamiltonian, space, wanted, monitor)
    while roots.grow(threshold, heat_bath.MOST_DETERMINANTS) > _SETTLED:
        pass
    return Identified.among(roots.found, wanted)


def _optimized(
    optimizer: Optimizer, space: ActiveSpace, own: Identified, threshold: float
) -> tuple[ActiveSpace, Identified]:
    """Selection and the optimization of the average energy in turn."""
    for _ in range(_ROUNDS):
        turned = optimizer.for_states(space, [root.wavefunction for root in own.roots])
        following = _solved(optimizer.problem, turned, own.wanted, threshold, optimizer.monitor)
        gain = np.mean([old.energy - new.energy for old, new in zip(own.roots, following.roots, strict=True)])
        if gain > 0:
            space, own = turned, following
        if gain < _OPTIMIZED:
            break
    return space, own


def _built(
    problem: Problem,
    parent: Problem,
    spec: JobSpec,
    space: ActiveSpace,
    own: Identified,
    details: Mapping[str, Any],
) -> Built:
    energy, _, wavefunction = own.roots[-1]
    state = State(space, wavefunction, energy, space.spin_squared + spin_excess(wavefunction))
    built = outcome.built(problem, spec, state, details, ())
    return own.attached(built, problem, parent)
