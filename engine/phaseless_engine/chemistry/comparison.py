"""MP2, CCSD, CCSD(T), EOM-CCSD and full CI on the very Hamiltonian that is sampled."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phaseless.errors import CalculationError, InputError
from phaseless.results import BROKEN_SYMMETRY
from phaseless_engine.chemistry import coupled_cluster
from phaseless_engine.chemistry.cholesky import transform
from phaseless_engine.chemistry.cost import determinant_count
from phaseless_engine.chemistry.mp2 import SecondOrder
from phaseless_engine.chemistry.problem import Built, Outline, Problem
from phaseless_engine.chemistry.states import compared
from phaseless_engine.chemistry.trials.diagnostics import STRONG_CONTAMINATION
from phaseless_engine.model.monitor import Monitor

MOST_DETERMINANTS = 20_000_000  # full CI holds some thirty vectors: 5 GB
_MOST_FCI_ORBITALS = 150  # its integrals take several times M⁴ bytes
_CYCLES = 200
_PURE_SPIN = 1e-4  # in ⟨S²⟩
# What PySCF raises on a case that it cannot handle. An exception of the monitor's own cancels the job.
_SOLVER_FAILURES = (
    ArithmeticError,
    AssertionError,
    LookupError,
    MemoryError,
    OSError,
    RuntimeError,
    TypeError,
    ValueError,
)


def check(outline: Outline, methods: Sequence[str]) -> None:
    count = determinant_count(outline.orbitals, outline.electrons)
    if "fci" in methods and (count > MOST_DETERMINANTS or outline.orbitals > _MOST_FCI_ORBITALS):
        size = f"{count:,}" if count < 10**12 else f"over 10^{int((count.bit_length() - 1) * 0.30103)}"
        raise InputError(
            f"full CI of {sum(outline.electrons)} electrons in {outline.orbitals} orbitals has {size} determinants; "
            f"the limits are {MOST_DETERMINANTS:,} determinants and {_MOST_FCI_ORBITALS} orbitals",
            "compare",
        )


class Compared(NamedTuple):
    energies: dict[str, float]
    reference: str | None  # the mean field that they start from, if any of them depends on one
    warnings: list[str]


def run(problem: Problem, methods: Sequence[str], trial: Built, exact: bool, monitor: Monitor) -> Compared:
    """Total energies, and a warning for each method that fails: that is no reason to lose the job."""
    if exact and trial.energy is not None:
        return Compared(dict.fromkeys(methods, trial.energy), None, [])
    solvers = _Solvers(problem, monitor)
    table: dict[str, Callable[[], float]] = {
        "mp2": solvers.mp2,
        "ccsd": solvers.ccsd,
        "ccsd(t)": solvers.ccsd_t,
        "eom-ccsd": solvers.ccsd,  # whose ground state that is
        "fci": solvers.fci,
    }
    if name := trial.state:
        table = {
            "eom-ccsd": lambda: compared.by_eom_ccsd(problem, name, trial.watched[-1], monitor),
            "fci": lambda: compared.by_full_ci(problem, name, monitor),
        }
    energies, warnings = {}, []
    for method in methods:
        monitor.report(f"Running {method.upper()}", None)
        try:
            with np.errstate(divide="ignore", invalid="ignore"):
                energy = table[method]()
            if not np.isfinite(energy):
                raise CalculationError("it diverges, since the reference has no gap.")
            energies[method] = float(energy)
        except (CalculationError, InputError) as failure:
            warnings.append(f"{method.upper()} is left out: {failure}")
        except _SOLVER_FAILURES as failure:
            warnings.append(f"{method.upper()} is left out: its solver failed with {failure!r}.")
    reference = _reference_name(problem) if energies.keys() - {"fci"} else None
    if reference and trial.state:
        return Compared(energies, "RHF", warnings)
    if reference and len(problem.reference.orbitals) == 1 and trial.details.get("reference") == "uhf":
        warnings.append(f"The comparisons start from {reference}, but the trial is built on UHF.")
    return Compared(energies, reference, warnings)


def _reference_name(problem: Problem) -> str:
    alpha, beta = problem.hamiltonian.electrons
    spin = (alpha - beta) / 2
    contamination = problem.spin_squared(problem.reference) - spin * (spin + 1)
    if alpha == beta:
        return "RHF" if contamination < _PURE_SPIN else BROKEN_SYMMETRY
    if len(problem.reference.orbitals) == 1:
        return "ROHF"
    return "UHF" if contamination < STRONG_CONTAMINATION else BROKEN_SYMMETRY


class _Solvers:
    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem, self.hamiltonian, self.monitor = problem, problem.hamiltonian, monitor

    def mp2(self) -> float:
        return SecondOrder(self.hamiltonian, self.problem.reference, self.monitor).energy()

    @cached_property
    def amplitudes(self) -> coupled_cluster.CoupledCluster:
        return coupled_cluster.solve(self.problem, self.problem.reference, self.monitor)

    def ccsd(self) -> float:
        solver = self.amplitudes.solver
        if not solver.converged:
            raise CalculationError("the amplitude equations did not converge.")
        return float(solver.e_tot)

    def ccsd_t(self) -> float:
        energy, (solver, integrals, _) = self.ccsd(), self.amplitudes
        excitable = sum(min(count, self.hamiltonian.orbitals - count) for count in self.hamiltonian.electrons)
        return energy + (float(solver.ccsd_t(eris=integrals)) if excitable >= 3 else 0.0)

    def fci(self) -> float:
        """The lowest state of the requested spin."""
        from pyscf import fci, lib

        hamiltonian, orbitals = self.hamiltonian, self.problem.reference.orbitals[0]
        packed = lib.pack_tril(transform(hamiltonian.cholesky_vectors, orbitals))
        size = (len(orbitals), hamiltonian.electrons)
        arguments = (orbitals.T @ hamiltonian.one_body @ orbitals, packed.T @ packed, *size)
        solver = fci.direct_spin1.FCI()
        solver.verbose, solver.max_cycle, solver.conv_tol = 0, _CYCLES, 1e-9
        # From one determinant the solver would stay in its irrep, so several low states start it.
        addresses, matrix = solver.pspace(*arguments)
        states = np.linalg.eigh(matrix)[1][:, :4]
        start = np.zeros(determinant_count(*size))
        start[addresses] = states @ np.array([0.95, 0.2, 0.2, 0.15])[: states.shape[1]]
        spin = (hamiltonian.electrons[0] - hamiltonian.electrons[1]) / 2
        for penalty in (0.0, 0.1, 1.0):  # hartree, on ⟨S²⟩; it slows the solver, so it is tried without first
            method = fci.addons.fix_spin(solver, penalty, spin * (spin + 1)) if penalty else solver
            energy, vector = method.kernel(
                *arguments,
                ci0=start.copy(),
                davidson_only=bool(penalty),
                callback=lambda _: self.monitor.report("Running FCI", None),  # for PySCF's Davidson solver
            )
            if method.converged and abs(method.spin_square(vector, *size)[0] - spin * (spin + 1)) < 1e-3:
                return hamiltonian.constant + float(energy)
        raise CalculationError("the eigensolver did not converge to a state of the requested spin.")
