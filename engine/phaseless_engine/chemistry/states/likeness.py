"""A state that is given by a rough wavefunction of it, in `state.file`, in place of its irrep and root."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from phaseless.errors import CalculationError, InputError
from phaseless.spec import JobSpec
from phaseless.spec.state import HIGHEST_ROOT
from phaseless_engine.chemistry.problem import Built, Outline, Problem
from phaseless_engine.chemistry.states import eom
from phaseless_engine.chemistry.states import parent as parents
from phaseless_engine.chemistry.states.request import ROOT, Wanted
from phaseless_engine.chemistry.states.search import search, searched_space, shortened
from phaseless_engine.chemistry.trials import file
from phaseless_engine.model.determinants import overlap
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import Cisd, DeterminantList, SingleDeterminant, occupied

_FIELD = "state.file"
_COMPARED = 200  # determinants
# One determinant of an open-shell singlet overlaps it by 0.7 at most, and less once the state is correlated.
_ALIKE = 0.5


def check(outline: Outline, spec: JobSpec) -> None:
    with _blamed():
        file.check(outline, _as_trial(spec))


def read(problem: Problem, spec: JobSpec, monitor: Monitor) -> DeterminantList:
    """Only `overlap` can use it, since a determinant gets the orbitals of both spins side by side."""
    with _blamed():
        given = file.build(problem, _as_trial(spec), monitor).wavefunction
    if isinstance(given, DeterminantList):
        return shortened(given, _COMPARED)
    if not isinstance(given, SingleDeterminant | Cisd):
        raise InputError("must hold a determinant, a list of them, or CISD amplitudes", _FIELD)
    alpha, beta = problem.hamiltonian.electrons
    strings = np.arange(alpha)[None], alpha + np.arange(beta)[None]
    return DeterminantList(np.hstack(occupied(given.orbitals, (alpha, beta))), 0, np.ones(1), *strings)


def nearest(problem: Problem, given: DeterminantList, by_eom: bool, monitor: Monitor) -> Wanted:
    """The root that overlaps it most, in the order of the solver that will build the trial."""
    parent, irrep = parents.parent_of(problem), _irrep(problem, given)
    solver = eom.Eom(problem, parent, monitor) if by_eom and eom.applies(parent) else None
    for root in (0, 1, 2, 4, 8, HIGHEST_ROOT):
        try:
            if solver:
                found = solver.roots(Wanted(irrep, root))
            else:
                found = search(
                    problem.hamiltonian, searched_space(problem, parent), Wanted(irrep, root), monitor
                ).found
        except InputError as error:
            if error.field != ROOT:
                raise
            break
        overlaps = [abs(overlap(given, shortened(each.wavefunction, _COMPARED))) for each in found]
        if max(overlaps) > _ALIKE:
            return Wanted(irrep, int(np.argmax(overlaps)))
    raise CalculationError(
        "None of the low states of its spin and irrep resembles the one that was given. Use trial.kind 'file' to "
        "sample with that wavefunction itself."
    )


def confirmed(built: Built, given: DeterminantList) -> Built:
    """The long list may put two roots in another order than the search did."""
    if (found := abs(overlap(given, built.watched[-1]))) > _ALIKE:
        return built
    doubt = f"The state that was found overlaps the one that was given by only {found:.2f}. Check its name."
    return replace(built, warnings=(*built.warnings, doubt))


def _irrep(problem: Problem, given: DeterminantList) -> int:
    """The one with the most weight. An operation of the group changes the sign of some irreps."""
    characters = np.array(
        [[(-1) ** (operation & irrep).bit_count() for irrep in range(8)] for operation in range(8)]
    )
    images = (
        replace(given, orbitals=signs[problem.solver.irreps, None] * given.orbitals) for signs in characters
    )
    return int(np.argmax(np.array([overlap(given, image) for image in images]) @ characters))


def _as_trial(spec: JobSpec) -> JobSpec:
    assert spec.state is not None
    return spec.updated({"state": None, "trial": {"kind": "file", "file": spec.state.file}})


@contextmanager
def _blamed() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(error.message, _FIELD) from error
