"""The CISD trial whose amplitudes come from CCSD (Mahajan et al., 2024)."""

import math
from dataclasses import replace

from phaseless.errors import CalculationError, InputError
from phaseless.spec import JobSpec, TrialSpec
from phaseless_engine.chemistry import cost, coupled_cluster, rough_ccsd, two_electrons
from phaseless_engine.chemistry.problem import Built, Outline, Problem, TrialCost
from phaseless_engine.chemistry.trials.hartree_fock import single_determinant
from phaseless_engine.model.amplitudes import (
    Amplitudes,
    from_coupled_cluster,
    projected_energy,
    variational_energy,
)
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import Cisd, SingleDeterminant

#: A larger amplitude marks a second determinant that matters about as much as the reference.
LARGE_AMPLITUDE = 0.25
#: K, the occupied times the virtual orbitals. Coupled cluster holds some thirty arrays of K² numbers.
MOST_EXCITATIONS = 60_000

_STEPS_PER_ENERGY = 15


def reference(trial: TrialSpec, closed_shell: bool) -> str:
    return "rhf" if closed_shell else "hf"


def check(outline: Outline, spec: JobSpec) -> TrialCost:
    columns = _columns(outline, spec)
    if (count := cost.excitations(outline.orbitals, columns)) > MOST_EXCITATIONS:
        raise InputError(
            f"{spec.trial.kind!r} would have {count:,} single excitations and the limit is {MOST_EXCITATIONS:,}; use "
            "'hf' or a smaller basis",
            "trial.kind",
        )
    return estimate(outline, columns, spec)


def estimate(outline: Outline, columns: tuple[int, ...], spec: JobSpec) -> TrialCost:
    """For walkers with this many orbitals in each spin sector."""
    size = outline.orbitals
    singles = cost.excitations(size, columns)
    step = (2 * outline.fields * size**2 + 4 * singles**2) / outline.group_order + 8 * size**2 * sum(columns)
    iteration = sum(columns) ** 2 * size**4 + 8 * singles**3 + outline.fields * size**4 / 2
    real = cost.real_bytes(spec)
    tables = sum(columns) * len(columns) * size**3 / 2 / outline.group_order + 4 * singles**2
    dense_integrals = 0 if len(columns) == 1 else 8 * size**4
    return TrialCost(
        determinants=1,
        variance=0.15,
        prepare_seconds=cost.SOLVER_ITERATIONS * iteration / cost.COMPARISON_FLOPS,
        prepare_memory_bytes=8 * (30 * singles**2 + sum(columns) * size**3) + dense_integrals,
        step_seconds=step * real / 4 / cost.SINGLE_FLOPS + measuring_seconds(outline, spec, columns),
        memory_bytes=real * tables + 8 * (6 * singles**2 + 2 * len(columns) * outline.fields * size**2),
    )


def measuring_seconds(outline: Outline, spec: JobSpec, columns: tuple[int, ...] | None = None) -> float:
    """The local energy's share of each walker's step."""
    size, columns = outline.orbitals, columns or _columns(outline, spec)
    pairs = sum(n * n for n in columns)
    flops = pairs * size**2 * (2 * size * len(columns) / outline.group_order + 14 * sum(columns))
    return flops / _STEPS_PER_ENERGY * cost.real_bytes(spec) / 4 / cost.SINGLE_FLOPS


def _columns(outline: Outline, spec: JobSpec) -> tuple[int, ...]:
    return cost.walker_columns(outline.electrons, spec.trial.reference not in ("hf", "uhf"))


def build(problem: Problem, spec: JobSpec, monitor: Monitor, rough: bool = False) -> Built:
    built = attempt(problem, problem.reference, monitor, rough)
    free_to_choose = spec.trial.reference is None and spec.trial.occupations is None
    if free_to_choose and len(problem.reference.orbitals) == 1 and (built is None or built.warnings):
        # A stretched bond defeats restricted CCSD, and the broken-symmetry solution stays sound.
        unrestricted = problem.solve("hf")
        if len(unrestricted.orbitals) == 2 and (second := attempt(problem, unrestricted, monitor, rough)):
            trouble = "did not converge" if built is None else "has a very large amplitude"
            note = f"Restricted CCSD {trouble}, so the CISD trial is built on UHF. Check it against kind 'casscf'."
            built = replace(second, warnings=(note, *second.warnings))
    if built is None:
        raise CalculationError(
            "The CCSD equations did not converge, so there is no CISD trial; try another trial.reference, or "
            "kind 'casscf' for a strongly correlated state."
        )
    return built


def attempt(
    problem: Problem, determinant: SingleDeterminant, monitor: Monitor, rough: bool = False
) -> Built | None:
    """The trial on this determinant, or None if CCSD does not converge.

    A `rough` trial is made as quickly as can be. It has no energy, and a closed shell's amplitudes are not tight.
    """
    exact = sum(problem.hamiltonian.electrons) == 2
    details = {"kind": "cisd", "reference": single_determinant(problem, determinant).details["kind"]}
    if exact:
        trial = two_electrons.solve(problem.hamiltonian, determinant, monitor)
    elif rough and len(determinant.orbitals) == 1 and len(set(problem.hamiltonian.electrons)) == 1:
        trial, details["ccsd_energy"] = _from_rough_ccsd(problem, determinant, monitor)
    else:
        trial, details["ccsd_energy"] = _from_ccsd(problem, determinant, monitor)
    if trial is None:
        return None
    largest = _largest_amplitude(trial)
    details |= {
        "reference_weight": round(1 / Amplitudes(trial).norm, 4),
        "largest_amplitude": round(largest, 4),
    }
    warning = (
        f"A CISD amplitude is {largest:.2f}: the state is strongly correlated, and the trial's bias may be several "
        "mEh. Compare with kind 'casscf'."
    )
    monitor.report("Computing the trial's energy", None)
    energy = None if rough else variational_energy(problem.hamiltonian, trial)
    return Built(trial, energy, 1, details, (warning,) if largest > LARGE_AMPLITUDE and not exact else ())


def _from_ccsd(
    problem: Problem, determinant: SingleDeterminant, monitor: Monitor
) -> tuple[Cisd | None, float]:
    solver, _, orbitals = coupled_cluster.solve(problem, determinant, monitor)
    if not solver.converged:
        return None, math.nan
    singles, doubles = ((solver.t1,), (solver.t2,)) if len(orbitals) == 1 else (solver.t1, solver.t2)
    return from_coupled_cluster(orbitals, singles, doubles), float(solver.e_tot)


def _from_rough_ccsd(
    problem: Problem, determinant: SingleDeterminant, monitor: Monitor
) -> tuple[Cisd | None, float]:
    if (amplitudes := rough_ccsd.solve(problem.hamiltonian, determinant.orbitals[0], monitor)) is None:
        return None, math.nan
    trial = from_coupled_cluster(determinant.orbitals, amplitudes[:1], amplitudes[1:])
    return trial, projected_energy(problem.hamiltonian, trial)


def _largest_amplitude(trial: Cisd) -> float:
    return max(float(abs(block).max(initial=0)) for block in (*trial.singles, *trial.doubles))
