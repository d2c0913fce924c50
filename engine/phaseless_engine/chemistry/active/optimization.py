"""Orbital optimization, by PySCF's CASSCF on our integrals."""

import io
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import ao2mo, mcscf

from phaseless_engine.chemistry.active.space import ActiveSpace, State
from phaseless_engine.chemistry.problem import Problem
from phaseless_engine.chemistry.symmetry.irreps import purify
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.determinants import density_matrix, pair_density
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import DeterminantList

_DENSE_ORBITALS = 50  # up to here four-index integrals are faster than the factorized ones
_ITERATIONS = 100
_TOLERANCE = 1e-8  # hartree
_FIXED_STATE_ITERATIONS = 6
_FIXED_STATE_TOLERANCE = 1e-6  # hartree
_FIXED_STATE_STEP = 0.1


class Optimizer:
    """Keeps the latest orbitals of each named stage as a checkpoint, from which that stage resumes."""

    def __init__(self, problem: Problem, monitor: Monitor) -> None:
        self.problem, self.monitor = problem, monitor
        saved = monitor.restore()
        # Over the basis functions, since another machine may give the Hamiltonian's orbitals other signs.
        self._stages: dict[str, Real] = dict(np.load(io.BytesIO(saved), allow_pickle=False)) if saved else {}

    def within(self, problem: Problem) -> "Optimizer":
        """For another problem, with the same checkpoint."""
        other = Optimizer(problem, self.monitor)
        other._stages = self._stages
        return other

    def resumed(self, stage: str, space: ActiveSpace) -> ActiveSpace:
        saved = self._stages.get(self._key(stage, space))
        if saved is None:
            return space
        orbitals, _ = purify(
            self.problem.dual @ saved, range(saved.shape[1]), space.basis_irreps, space.orbitals * 0
        )
        return replace(space, orbitals=orbitals)

    def keep(self, stage: str, space: ActiveSpace) -> None:
        self._stages[self._key(stage, space)] = self.problem.basis @ space.orbitals
        buffer = io.BytesIO()
        np.savez(buffer, allow_pickle=False, **self._stages)
        self.monitor.save(buffer.getvalue())

    def with_solver(self, stage: str, space: ActiveSpace, solver: Any) -> tuple[ActiveSpace, bool]:
        """The orbitals that are best for a PySCF CI solver, and whether they converged."""
        space = self.resumed(stage, space)

        def report(progress: dict[str, Any]) -> None:
            self.monitor.report(f"Optimizing the orbitals: iteration {progress['imacro']}", None)
            self.keep(stage, replace(space, orbitals=progress["mo"]))

        settings = {"max_cycle_macro": _ITERATIONS, "conv_tol": _TOLERANCE, "callback": report}
        return self._run(space, solver, settings)

    def for_state(self, state: State) -> ActiveSpace:
        return self.for_states(state.space, [state.wavefunction])

    def for_states(self, space: ActiveSpace, states: Sequence[DeterminantList]) -> ActiveSpace:
        """Orbitals that lower the states' mean energy with their coefficients fixed. Active ones mix, too."""
        settings = {
            "max_cycle_macro": _FIXED_STATE_ITERATIONS,
            "conv_tol": _FIXED_STATE_TOLERANCE,
            "max_stepsize": _FIXED_STATE_STEP,
            "internal_rotation": True,
            "callback": lambda _: self.monitor.report("Optimizing the orbitals", None),
        }
        return self._run(space, _FixedStates(space, states), settings, "mc2step")[0]

    def _run(
        self, space: ActiveSpace, solver: Any, settings: dict[str, Any], method: str = "mc1step"
    ) -> tuple[ActiveSpace, bool]:
        casscf = mcscf.CASSCF(self._mean_field, space.size, space.electrons, ncore=space.inactive)
        casscf.set(fcisolver=solver, extrasym=space.irreps, canonicalization=False, chkfile=None, **settings)
        if not casscf.uniq_var_indices(len(space.orbitals), space.inactive, space.size, None).any():
            return space, True
        getattr(casscf, method)(space.orbitals.copy(), solver.ci)
        allowed = space.basis_irreps[:, None] == space.irreps
        return replace(space, orbitals=np.asarray(casscf.mo_coeff) * allowed), bool(casscf.converged)

    @cached_property
    def _mean_field(self) -> Any:
        restricted = replace(self.problem.reference, orbitals=self.problem.reference.orbitals[:1])
        return self.problem.mean_field(restricted, dense=self.problem.hamiltonian.orbitals <= _DENSE_ORBITALS)

    def _key(self, stage: str, space: ActiveSpace) -> str:
        return f"{stage} {space.inactive} {space.size} {self.problem.basis.shape}"


class _FixedStates:
    """What PySCF needs of a CI solver, for the average of states that do not change."""

    ci = None

    def __init__(self, space: ActiveSpace, states: Sequence[DeterminantList]) -> None:
        self._one: Real = np.mean(
            [density_matrix(state)[space.window, space.window] for state in states], axis=0
        )
        self._two: Real = np.mean([pair_density(state, space.size) for state in states], axis=0)

    def kernel(self, one_body: Real, two_body: Real, size: int, *_: Any, ecore: float, **__: Any) -> Any:
        repulsion = np.vdot(ao2mo.restore(1, two_body, size), self._two) / 2
        return float(ecore + np.vdot(one_body, self._one) + repulsion), np.ones(1)

    def make_rdm1(self, *_: Any) -> Real:
        return self._one

    def make_rdm12(self, *_: Any) -> tuple[Real, Real]:
        return self._one, self._two
