"""The determinant of the walk's own natural orbitals, iterated (Qin, Shi and Zhang, 2016).

In the trial's orbitals a walker is [1; Z]. Twice the mixed density matrix less the trial's is the walk's own, to first
order in the trial's error, and has ⟨Z⟩ between the virtual and the occupied orbitals. Its leading eigenvectors make
the next trial. That goes on until ⟨Z⟩ is lost in its noise.
"""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from phaseless.errors import CalculationError
from phaseless.results import Preparation, System
from phaseless.spec import JobSpec, SamplingSpec
from phaseless.statistics import analyse
from phaseless_engine.chemistry import cost
from phaseless_engine.chemistry.problem import Built, Outline, Problem, TrialCost
from phaseless_engine.chemistry.trials.hartree_fock import single_determinant
from phaseless_engine.model import saved_progress
from phaseless_engine.model.arrays import Array, Real
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.prepared import Prepared
from phaseless_engine.model.timestep import default_timestep
from phaseless_engine.model.wavefunctions import SingleDeterminant, occupied

if TYPE_CHECKING:
    from phaseless_engine.estimators import Context, Sample

MOST_ITERATIONS = 12
WALKERS, BLOCKS = 256, 80  # of each iteration's walk

_VERSION = 1  # of the checkpoint
_TYPICAL_ITERATIONS = 4
# Of the squared step over its variance. At the fixed point it is about 2, from the noise of this walk and the last.
_NOISE = 4.0
_MIXING = (
    0.7  # of the walk's density matrix, with the trial's; undamped, the iteration overshoots in radicals
)


class _Iterate(NamedTuple):
    orbitals: Real  # (S, M, M), canonical
    iterations: int  # that are done
    converged: bool


def check(outline: Outline, spec: JobSpec) -> TrialCost:
    walk = spec.model_copy(update={"sampling": _sampling(0)})
    size = cost.estimate(outline, TrialCost(), walk, 0)
    return TrialCost(
        prepare_seconds=_TYPICAL_ITERATIONS * BLOCKS * size.seconds_per_block,
        prepare_memory_bytes=size.memory_bytes - cost.PROCESS_BYTES,
    )


def build(problem: Problem, spec: JobSpec, monitor: Monitor) -> Built:
    """It saves after each iteration, and resumes."""
    hamiltonian, seed = problem.hamiltonian, spec.trial.seed or 0
    alpha, beta = hamiltonian.electrons
    # The two spins of an open shell get orbitals of their own, also from ROHF.
    start = problem.reference.orbitals if alpha == beta else problem.reference.orbitals[[0, -1]]
    fingerprint = saved_progress.fingerprint(hamiltonian, *occupied(start, hamiltonian.electrons))
    identity = np.array([_VERSION, *fingerprint, seed % 2**32])
    state = _Iterate(problem.solver.canonical(start)[0], 0, False)
    if saved := saved_progress.unpacked(monitor.restore(), identity):
        state = _Iterate(saved["orbitals"], int(saved["iterations"]), bool(saved["converged"]))
    while not state.converged and state.iterations < MOST_ITERATIONS:
        state = _next(problem, state, seed, monitor)
        monitor.save(saved_progress.packed(identity, **state._asdict()))

    built = single_determinant(problem, SingleDeterminant(state.orbitals))
    reference = single_determinant(problem, problem.reference).details["kind"]
    details = {
        "kind": "self-consistent",
        "reference": reference,
        "iterations": state.iterations,
        "seed": seed,
    }
    warning = (
        f"The self-consistent trial was still changing after {MOST_ITERATIONS} iterations, so the energy depends on "
        "where it stopped. Compare with the default, trial.kind = 'auto'."
    )
    return replace(
        built, details={**built.details, **details}, warnings=() if state.converged else (warning,)
    )


def _next(problem: Problem, state: _Iterate, seed: int, monitor: Monitor) -> _Iterate:
    orbitals, irreps = problem.solver.canonical(state.orbitals)
    means, errors = _walked(problem, orbitals, seed, state.iterations, monitor)
    natural, step, noise = [], 0.0, 0.0
    for sector, count in enumerate(problem.hamiltonian.electrons[: len(orbitals)]):
        # Between orbitals of different irreps ⟨Z⟩ is nothing but noise.
        allowed = irreps[sector, :count, None] == irreps[sector, count:]
        (mean, means), (error, errors) = (np.split(each, [allowed.size]) for each in (means, errors))
        density = np.diag(np.arange(problem.hamiltonian.orbitals) < count).astype(float)
        density[:count, count:] = _MIXING * allowed * mean.reshape(allowed.shape)
        natural.append(orbitals[sector] @ np.linalg.eigh(density, UPLO="U")[1][:, ::-1])
        step, noise = step + mean**2 @ allowed.ravel(), noise + error**2 @ allowed.ravel()
    converged = bool(step <= _NOISE * noise)
    return _Iterate(problem.solver.canonical(np.array(natural))[0], state.iterations + 1, converged)


def _walked(
    problem: Problem, orbitals: Real, seed: int, iteration: int, monitor: Monitor
) -> tuple[Real, Real]:
    """The means and errors of `_Excitations` in a walk that this determinant guides."""
    from phaseless_engine.method.stream import Stream  # needs Numba, which the server lacks

    hamiltonian, trial = problem.hamiltonian, SingleDeterminant(orbitals)
    system = System(orbitals=hamiltonian.orbitals, electrons=hamiltonian.electrons)
    summary = Preparation(system=system, timestep=default_timestep(hamiltonian, problem.reference))
    # The job's own streams count up from 0, and must not repeat these random numbers if it has the same seed.
    index, blocks = 2**31 + iteration, []
    with Stream(
        Prepared(hamiltonian, trial, summary),
        _sampling(seed),
        index,
        estimators={"excitations": _Excitations},
        threads=monitor.threads,
    ) as stream:
        for block in range(BLOCKS):
            monitor.report(f"Self-consistent trial, iteration {iteration + 1}", block / BLOCKS)
            blocks.append(stream.next_block())
    if (found := analyse(blocks).estimators.get("excitations")) is None:
        raise CalculationError(
            "The walk for the self-consistent trial gave no density matrix; use kind 'hf'."
        )
    return np.ravel(found["mean"]), np.ravel(found["error"])


def _sampling(seed: int) -> SamplingSpec:
    return SamplingSpec(walkers=WALKERS, blocks=BLOCKS, seed=seed, control_variates=False)


class _Excitations:
    """An estimator: the Green's function from occupied to virtual orbitals, (N, V), one sector after another."""

    def __init__(self, context: "Context") -> None:
        self._xp, self._columns = context.device.xp, context.trial.columns

    def measure(self, sample: "Sample") -> Array:
        sectors = zip(sample.sector_green, self._columns, strict=True)
        values: Array = self._xp.concatenate(
            [green[:n, n:].reshape(-1, green.shape[2]) for green, n in sectors]
        )
        return values
