"""What a trial's builder receives and returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from phaseless._machine import usable_memory
from phaseless.results import StateName
from phaseless.spec import Files
from phaseless.spec.trial import Treatment
from phaseless_engine.chemistry.frozen_core import Valence, project
from phaseless_engine.chemistry.scf.convergence import Solver
from phaseless_engine.chemistry.scf.objects import mean_field_object
from phaseless_engine.chemistry.scf.search import RESTRICTED_KINDS, Start, solve
from phaseless_engine.chemistry.space import Space
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import (
    DeterminantList,
    SingleDeterminant,
    Wavefunction,
    occupied,
    occupied_densities,
)


@dataclass(frozen=True, eq=False)
class Outline:
    """What is known of a job at submission. Counts leave out the frozen core."""

    orbitals: int  # dependent functions may yet be dropped
    electrons: tuple[int, int]
    frozen_core: int
    fields: int  # an estimate
    group_order: int  # of the point group that will be exploited
    mol: Any | None  # pyscf.gto.Mole; None for an integral file
    files: Files
    #: The most that a task may use.
    memory_bytes: float = field(default_factory=usable_memory)


@dataclass(frozen=True)
class TrialCost:
    """Roughly what a trial adds to the needs of a single determinant."""

    determinants: int | None = 1  # None if it is not known before the trial is built
    prepare_seconds: float = 0.0
    prepare_memory_bytes: float = 0.0
    step_seconds: float = 0.0  # for each walker and step
    memory_bytes: float = 0.0  # of one stream
    #: Of the energy, over that with a single determinant; typical of the validation suite.
    variance: float = 1.0
    #: With fewer, the bias of population control would begin to show. A good bra hides most of it.
    fewest_walkers: int = 128
    #: What kind "auto" will pick.
    treatment: Treatment | None = None


@dataclass(frozen=True, eq=False)
class Built:
    """A trial. `energy` is its variational energy, and `details` is JSON that tells the user what it is."""

    wavefunction: Wavefunction
    energy: float | None
    determinants: int = 1
    details: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    #: What guides the walk, if the trial only measures it. `details` then has its "guide_energy".
    guide: Wavefunction | None = None
    #: Whether the bra hides most of the walk's errors, so that the step may be longer.
    forgiving: bool = False
    #: Of a job that names its state: what was found, and `Prepared.watched`.
    state: StateName | None = None
    watched: tuple[DeterminantList, ...] = ()


@dataclass(frozen=True, eq=False)
class Problem:
    """The frozen-core factorized Hamiltonian, and a mean field in its basis."""

    hamiltonian: Hamiltonian
    reference: SingleDeterminant  # canonical, and exactly pure in whatever symmetry it has
    basis: Real  # (functions, M): the Hamiltonian's orbitals, in `mol`'s basis or in a file's orbitals
    core: Real  # (functions, frozen)
    dual: Real  # (M, functions): takes coefficients over the functions to the Hamiltonian's orbitals
    mol: Any | None  # pyscf.gto.Mole, with all electrons outside the ECPs; None for an integral file
    files: Files
    solver: Solver
    #: Gives the same job's problem for the molecule in another basis. None unless the job has a molecule.
    posed_for: "Callable[[Any], Problem] | None" = None
    #: The number in `solver.irreps` of each irrep, by name. Empty if the frozen core breaks the point group.
    irrep_names: Mapping[str, int] = field(default_factory=dict)
    core_irreps: tuple[int, ...] = ()

    @classmethod
    def of(cls, space: Space, valence: Valence, files: Files, monitor: Monitor) -> "Problem":
        basis, core = space.basis @ valence.orbitals, space.basis @ valence.core
        solver = Solver(valence.hamiltonian, valence.irreps, monitor)
        dual = valence.orbitals.T @ space.dual
        irreps, core_irreps = (space.irreps[abs(c).argmax(axis=0)] for c in (valence.orbitals, valence.core))
        return cls(
            valence.hamiltonian,
            valence.reference,
            basis,
            core,
            dual,
            space.mol,
            files,
            solver,
            irrep_names=space.irrep_names if (irreps == valence.irreps).all() else {},
            core_irreps=(*space.earlier_core_irreps, *core_irreps.tolist()),
        )

    def with_electrons(self, electrons: tuple[int, int]) -> "Problem":
        """The same Hamiltonian with another spin. Its `reference` has the same orbitals, and is no solution."""
        hamiltonian = replace(self.hamiltonian, electrons=electrons)
        return replace(self, hamiltonian=hamiltonian, solver=replace(self.solver, hamiltonian=hamiltonian))

    def outline(self) -> Outline:
        """The true counts, now that dependent functions have been dropped. Symmetry is left out."""
        hamiltonian, frozen = self.hamiltonian, self.core.shape[1]
        return Outline(
            hamiltonian.orbitals, hamiltonian.electrons, frozen, hamiltonian.fields, 1, self.mol, self.files
        )

    def energy(self, determinant: SingleDeterminant) -> float:
        return self.solver.energy(determinant.orbitals)

    def spin_squared(self, determinant: SingleDeterminant) -> float:
        alpha, beta = occupied(determinant.orbitals, self.hamiltonian.electrons)
        spin = (alpha.shape[1] - beta.shape[1]) / 2
        return float(spin * (spin + 1) + max(0.0, beta.shape[1] - ((alpha.T @ beta) ** 2).sum()))

    def solve(self, kind: str) -> SingleDeterminant:
        """Another mean field ("hf", "rhf", "rohf" or "uhf") of the same Hamiltonian, sought from the reference."""
        densities = occupied_densities(self.reference.orbitals, self.hamiltonian.electrons)
        if kind in RESTRICTED_KINDS:
            densities = densities * (self.solver.irreps[:, None] == self.solver.irreps)
        solution, _ = solve(self.solver, kind, Start([densities]))
        return SingleDeterminant(self.solver.canonical(solution.orbitals)[0])

    def exact_determinant(self) -> SingleDeterminant:
        """The ground state where there is nothing to correlate. No symmetry is imposed on it."""
        densities = occupied_densities(self.reference.orbitals, self.hamiltonian.electrons)
        solver = replace(self.solver, irreps=0 * self.solver.irreps)
        return SingleDeterminant(solve(solver, "hf", Start([densities]))[0].orbitals)

    def adopt(self, orbitals: Real) -> SingleDeterminant:
        """The valence part of a determinant (S, functions, frozen + M) whose occupied orbitals come first."""
        projected = project(self.dual @ orbitals, self.core.shape[1], self.hamiltonian.electrons)
        return SingleDeterminant(self.solver.canonical(projected)[0])

    def mean_field(self, determinant: SingleDeterminant, dense: bool) -> Any:
        """A converged PySCF object for a determinant; see `mean_field_object`."""
        return mean_field_object(self.hamiltonian, determinant, dense)
