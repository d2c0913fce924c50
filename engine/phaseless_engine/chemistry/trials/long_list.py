"""A long selected-CI list over all orbitals, which measures a walk that its first determinants guide.

It is what `auto` picks for a small molecule. The error is the product of the walk's and the list's, and the list is
evaluated only once in a block, so it can be hundreds of times as long as a guide could be.
"""

from dataclasses import replace

from phaseless.spec import JobSpec
from phaseless_engine.chemistry import cost
from phaseless_engine.chemistry.active import heat_bath, outcome, selection
from phaseless_engine.chemistry.active.request import Request
from phaseless_engine.chemistry.problem import Built, Outline, Problem, TrialCost
from phaseless_engine.chemistry.symmetry.adaptation import point_group
from phaseless_engine.chemistry.trials import determinant_list
from phaseless_engine.model.determinants import truncated, variational_energy
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import DeterminantList

# Beyond these sizes, coupled cluster is quicker to an error bar than a list of `_LONGEST` determinants. The number
# of doubles is taken as the square of one spin's single excitations, over the order of the point group. It is 7,700
# for carbon dioxide in cc-pVDZ, where the list is twice as quick, and 92,000 for a water dimer, where it is far slower.
MOST_ELECTRONS = 20
MOST_DOUBLES = 30_000
#: Coupled cluster is quicker and more accurate for a closed shell than for an open one.
#: At 20,000, for H₂O₂, it takes half the time.
MOST_DOUBLES_OF_CLOSED_SHELL = 15_000
#: The selection keeps four arrays of M⁴ numbers.
MOST_ORBITALS = 72

_TOLERANCE = 6e-3  # hartree: about what the list may miss. The walk recovers all but a few hundredths of that
# With more orbitals, a measurement costs far more than the list's own part of it, so a longer list is worth having.
_FEW_ORBITALS = 36
_LONGEST = 250_000  # determinants: making them takes about as long as the shortest walk
_FOR_ORBITALS = 20_000  # determinants in the first list, whose natural orbitals make the second more compact
_GUIDING = 50  # determinants: they cost little more than one

_BYTES_PER_DETERMINANT = 4000  # mostly its row of the Hamiltonian
_STEPS_PER_ENERGY = 15
_VARIANCE = 0.03  # over that with a single determinant, at `MOST_DOUBLES`; it grows in proportion to them


def suits(outline: Outline, spec: JobSpec) -> bool:
    small = sum(outline.electrons) <= MOST_ELECTRONS and outline.orbitals <= MOST_ORBITALS
    has_better = outline.electrons[0] == outline.electrons[1] and spec.trial.treatment != "sci"
    return small and _doubles(outline, spec) <= (MOST_DOUBLES_OF_CLOSED_SHELL if has_better else MOST_DOUBLES)


def _doubles(outline: Outline, spec: JobSpec) -> float:
    """The molecule's symmetry counts even where the walk is told not to use it, so that it changes no physics."""
    order = (
        1
        if outline.mol is None
        else len(point_group(outline.mol, spec.hamiltonian.cholesky_threshold).irreps)
    )
    return cost.excitations(outline.orbitals, outline.electrons[:1]) ** 2 / order


def estimate(outline: Outline, spec: JobSpec) -> TrialCost:
    columns = cost.walker_columns(outline.electrons)
    excitations = cost.excitations(outline.orbitals, columns)
    count = min(cost.determinant_count(outline.orbitals, outline.electrons), 8 * excitations**2, _LONGEST)
    guide = determinant_list.estimate(outline, columns, _GUIDING, spec)
    bra = determinant_list.estimate(outline, columns, count, spec, outline.orbitals)
    flops = 4 * outline.fields * excitations * (excitations + outline.orbitals)
    energy_seconds = (
        (flops / cost.SINGLE_FLOPS + count * determinant_list.ENERGY_SECONDS) * cost.real_bytes(spec) / 4
    )
    return TrialCost(
        determinants=None,
        fewest_walkers=32,
        prepare_seconds=count * heat_bath.SECONDS_PER_DETERMINANT * sum(outline.electrons) / 10,
        prepare_memory_bytes=32 * outline.orbitals**4 + _BYTES_PER_DETERMINANT * count,
        step_seconds=guide.step_seconds + energy_seconds / _STEPS_PER_ENERGY,
        memory_bytes=bra.memory_bytes,
        variance=_VARIANCE * _doubles(outline, spec) / MOST_DOUBLES,
    )


def build(problem: Problem, spec: JobSpec, monitor: Monitor) -> Built:
    hamiltonian = problem.hamiltonian
    tolerance = _TOLERANCE * min(1, _FEW_ORBITALS / hamiltonian.orbitals) ** 3
    (space, *_) = selection.starts(problem, Request(size=hamiltonian.orbitals), hamiltonian.orbitals)
    state = heat_bath.solve_to_length(hamiltonian, space, min(_FOR_ORBITALS, _LONGEST), tolerance, monitor)
    if not state.converged:
        space, _ = space.natural(state.wavefunction)
        state = heat_bath.solve_to_length(hamiltonian, space, _LONGEST, tolerance, monitor)
    whole = spec.updated({"trial": {"kind": "sci", "discarded_weight": 0}})
    built = outcome.built(problem, whole, state, {"kind": "sci"}, [])
    if built.determinants <= _GUIDING:
        return built
    assert isinstance(built.wavefunction, DeterminantList)
    # Cut by weight, so that determinants which symmetry makes equal stay together.
    guide, _ = truncated(built.wavefunction, None, 1 - truncated(built.wavefunction, _GUIDING)[1])
    details = {
        "guide": f"{len(guide.coefficients)} determinants",
        "guide_energy": variational_energy(hamiltonian, guide),
    }
    return replace(built, guide=guide, details={**built.details, **details})
