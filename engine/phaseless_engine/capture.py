"""A PySCF object of the user's, as an integral file and a trial file. This runs in the user's own process."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyscf import ao2mo, cc, ci, mcscf, scf, tdscf
from pyscf.cc import eom_rccsd
from pyscf.fci import cistring

from phaseless.errors import InputError
from phaseless.spec import HamiltonianSpec
from phaseless_engine.chemistry.adoption import Adopted, adopt
from phaseless_engine.chemistry.molecule import frozen_orbitals
from phaseless_engine.chemistry.states import labels, transitions
from phaseless_engine.formats import expansions
from phaseless_engine.formats.export import write_hamiltonian, write_trial
from phaseless_engine.model.amplitudes import from_coupled_cluster
from phaseless_engine.model.arrays import Array, Real
from phaseless_engine.model.wavefunctions import Cisd, DeterminantList, SingleDeterminant, Wavefunction

_SPIN_PAIRS = ((0, 0), (0, 1), (1, 1))  # of the blocks of doubles
_NEGLIGIBLE = 1e-10  # a CI coefficient that symmetry makes zero


class _Parts(NamedTuple):
    mean_field: Any  # holds the Hamiltonian, the orbitals and the reference's occupations
    frozen_core: int | str
    #: From the mean field's orbitals after the frozen core, (S, M, M), and the input prepared from them.
    trial: Callable[[Real, Adopted], Wavefunction]
    warnings: tuple[str, ...] = ()
    core_among: int | None = (
        None  # how many leading orbitals may supply the core; by default all occupied ones
    )
    own_energy: float | None = None  # of the reference, where the mean field cannot tell it


def capture(
    source: Any, settings: HamiltonianSpec, hamiltonian_path: Path, trial_path: Path, root: int | None = None
) -> list[str]:
    """Writes both files, with the core already frozen, and returns warnings. The object is left as it was.

    `root` picks one of several states that the object holds.
    """
    readers: dict[type, Callable[[Any, int | str], _Parts]] = {
        scf.hf.SCF: _mean_field,
        mcscf.casci.CASBase: partial(_active_space, root=root),
        cc.ccsd.CCSDBase: _amplitudes,
        ci.cisd.CISD: _amplitudes,
        tdscf.rhf.TDBase: partial(_response, root=root or 0),
        eom_rccsd.EOM: partial(_equation_of_motion, root=root or 0),
    }
    reader = next((reader for kind, reader in readers.items() if isinstance(source, kind)), None)
    if reader is None:
        raise InputError(
            f"Cannot submit a {type(source).__name__}. Give a mean-field, CASCI, CASSCF, CISD, CCSD, TDA or "
            "EOM-CCSD object."
        )
    if getattr(source, "with_solvent", None) is not None:
        raise InputError("Solvent models are not supported.")
    parts = reader(source, settings.frozen_core)
    adopted = adopt(
        parts.mean_field,
        frozen_core=parts.frozen_core,
        cholesky_threshold=settings.cholesky_threshold,
        symmetry=settings.symmetry,
        keep_orbitals=True,
        core_among=parts.core_among,
        own_energy=parts.own_energy,
    )
    prepared = adopted.prepared
    assert isinstance(prepared.trial, SingleDeterminant)
    notes = []
    if not prepared.summary.exact:
        prepared = replace(prepared, trial=parts.trial(prepared.trial.orbitals, adopted))
    if isinstance(listed := prepared.trial, DeterminantList):  # a triplet may stand on a closed shell
        electrons = listed.inactive + listed.alpha.shape[1], listed.inactive + listed.beta.shape[1]
        prepared = replace(prepared, hamiltonian=replace(prepared.hamiltonian, electrons=electrons))
    write_hamiltonian(hamiltonian_path, prepared)
    labels.write(hamiltonian_path, adopted.labels)
    write_trial(trial_path, prepared)
    if parts.mean_field is not source and not np.all(source.converged):
        notes.append(f"The {type(source).__name__} object has not converged.")
    return [*prepared.summary.warnings, *parts.warnings, *notes]


def _mean_field(source: Any, frozen_core: int | str) -> _Parts:
    return _Parts(source, frozen_core, lambda orbitals, _: SingleDeterminant(orbitals))


def _with_orbitals(source: Any, occupations: Array) -> Any:
    """A copy of the mean field under a correlated object, with that object's orbitals and integrals."""
    mean_field = source._scf.copy()
    mean_field.mo_coeff, mean_field.mo_occ = source.mo_coeff, occupations
    # `approx_hessian` fits integrals only to choose its steps.
    if getattr(source, "with_df", None) is not None and not isinstance(source, mcscf.df._DFHessianCASSCF):
        mean_field.with_df = source.with_df
    return mean_field


def _active_space(source: Any, frozen_core: int | str, root: int | None) -> _Parts:
    if source.ci is None:
        raise InputError(f"The {type(source).__name__} object has no wavefunction: run it first.")
    if np.ndim(source.mo_coeff) != 2:
        raise InputError("An unrestricted active space is not supported.")
    several = isinstance(source.ci, list | tuple)
    vector = _picked(source.ci, root or 0) if several else source.ci
    core, electrons = int(source.ncore), [int(count) for count in source.nelecas]
    # PySCF's selected CI keeps its strings with the vector.
    strings = getattr(vector, "_strs", None) or [
        cistring.make_strings(range(source.ncas), n) for n in electrons
    ]
    if not isinstance(vector, np.ndarray) or vector.size != len(strings[0]) * len(strings[1]):
        raise InputError(
            "The active-space solver's wavefunction is not a CI vector. Export it as a trial file."
        )
    if np.iscomplexobj(vector):
        raise InputError("The CI vector is complex.")
    matrix = np.asarray(vector).reshape(len(strings[0]), len(strings[1]))
    chosen = np.nonzero(np.abs(matrix) > _NEGLIGIBLE)
    spins = [
        expansions.strings_of((np.asarray(bits)[:, None] >> np.arange(source.ncas)) & 1)[rows]
        for bits, rows in zip(strings, chosen, strict=True)
    ]
    alpha, beta = sorted(spins, key=lambda listed: -listed.shape[1])

    totals = core + alpha.shape[1], core + beta.shape[1]
    occupations = sum((np.arange(source.mo_coeff.shape[1]) < total).astype(float) for total in totals)
    mean_field = _with_orbitals(source, np.asarray(occupations))
    mean_field.get_hcore, mean_field.energy_nuc = source.get_hcore, source.energy_nuc
    frozen = frozen_orbitals(frozen_core, totals, source.mol)
    if frozen > core and frozen_core != "auto":
        raise InputError(
            f"cannot exceed the {core} inactive orbitals of the object", "hamiltonian.frozen_core"
        )

    def trial(orbitals: Real, adopted: Adopted) -> Wavefunction:
        inactive = core - adopted.prepared.summary.system.frozen_core
        return expansions.tidy(DeterminantList(orbitals[0], inactive, matrix[chosen], alpha, beta))

    unchosen = several and root is None
    notes = (f"The object holds {len(source.ci)} states; the trial is the first.",) if unchosen else ()
    return _Parts(mean_field, min(frozen, core), trial, notes, core, _reference_energy(source))


def _reference_energy(source: Any) -> float:
    """Of the first determinant of an active space, by the very integrals that its solver was given."""
    one_body, energy = source.get_h1eff()
    two_body = ao2mo.restore(1, source.get_h2eff(), source.ncas)
    coulomb, exchange = np.einsum("iijj->ij", two_body), np.einsum("ijji->ij", two_body)
    alpha, beta = source.nelecas
    for count in (alpha, beta):
        energy += one_body.diagonal()[:count].sum() + (coulomb - exchange)[:count, :count].sum() / 2
    return float(energy + coulomb[:alpha, :beta].sum())


def _amplitudes(source: Any, frozen_core: int | str) -> _Parts:
    """By default the core is the one that the object froze, so that both treat one Hamiltonian."""
    singles, doubles = _coefficients(source)
    occupations = np.atleast_2d(source.mo_occ)
    correlated = np.atleast_2d(source.get_frozen_mask())
    holes = [mask[filled > 0] for mask, filled in zip(correlated, occupations, strict=True)]
    particles = [mask[filled == 0] for mask, filled in zip(correlated, occupations, strict=True)]
    if any((np.diff(filled) > 0).any() for filled in occupations):
        raise InputError("The object's occupied orbitals must come first, as PySCF's amplitudes assume.")

    # Orbitals that the object froze, and we do not, get zero amplitudes.
    def padded(block: Real, *spins: int) -> Real:
        masks = [holes[spin] for spin in spins] + [particles[spin] for spin in spins]
        full = np.zeros([len(mask) for mask in masks])
        full[np.ix_(*masks)] = block
        return full

    singles = [padded(block, spin) for spin, block in enumerate(singles)]
    doubles = [padded(block, *pair) for block, pair in zip(doubles, _SPIN_PAIRS, strict=False)]
    spins = zip(np.reshape(source.mo_coeff, (len(holes), -1, occupations.shape[1])), holes, strict=True)
    filled = [orbitals[:, : len(mask)] for orbitals, mask in spins]
    if len(holes[0]) < len(holes[-1]):  # the engine calls the majority spin alpha
        singles, doubles = singles[::-1], [doubles[2], doubles[1].transpose(1, 0, 3, 2), doubles[0]]
        filled = filled[::-1]

    def trial(orbitals: Real, adopted: Adopted) -> Wavefunction:
        # Choosing the core may have turned the occupied orbitals, and the amplitudes turn with them.
        turns = _occupied_overlaps(source._scf.get_ovlp(), filled, orbitals, adopted)
        return Cisd(
            orbitals,
            tuple(turn @ block for turn, block in zip(turns, singles, strict=True)),
            tuple(
                np.einsum("ki,lj,ijab->klab", turns[first], turns[second], block, optimize=True)
                for block, (first, second) in zip(doubles, _SPIN_PAIRS, strict=False)
            ),
        )

    mean_field = _with_orbitals(source, source.mo_occ)
    if frozen_core != "auto":
        return _Parts(mean_field, frozen_core, trial)
    # Of the orbitals that the object froze, those in front are its core, and so is a chemical core anywhere.
    candidates = min(int((~mask).sum()) for mask in holes)
    leading = min(int(np.argmax([*mask, True])) for mask in holes)
    mean_field.mo_coeff = _frozen_first(source.mo_coeff, holes)
    count = max(leading, frozen_orbitals("auto", (candidates, candidates), source.mol))
    return _Parts(mean_field, count, trial, core_among=candidates)


def _picked(states: Any, root: int) -> Any:
    if root >= len(states):
        raise InputError(f"is {root}, but the object's {len(states)} states count from 0", "state.root")
    return states[root]


def _response(source: Any, frozen_core: int | str, root: int) -> _Parts:
    """TDA, TDHF or TDDFT. Its excitations only have to tell which state is meant."""
    if source.xy is None:
        raise InputError(f"The {type(source).__name__} object has no states: run it first.")
    if not source._scf.istype("RHF") or source._scf.istype("ROHF"):
        raise _not_from_a_closed_shell()
    trial = _excited(source, source._scf, _picked(source.xy, root)[0], bool(source.singlet))
    return _Parts(source._scf, frozen_core, trial)


def _equation_of_motion(source: Any, frozen_core: int | str, root: int) -> _Parts:
    if not isinstance(source, eom_rccsd.EOMEESinglet | eom_rccsd.EOMEETriplet):
        raise _not_from_a_closed_shell()
    if source.v is None:
        raise InputError(f"The {type(source).__name__} object has no states: run it first.")
    singles = source.vector_to_amplitudes(_picked(np.atleast_2d(source.v), root))[0]
    trial = _excited(source._cc, source._cc, singles, isinstance(source, eom_rccsd.EOMEESinglet))
    return _amplitudes(source._cc, frozen_core)._replace(trial=trial)


def _not_from_a_closed_shell() -> InputError:
    return InputError(
        "Only the singlets or the triplets of a restricted closed shell can be taken from such an object. Give its "
        "mean field, and name the state by `irrep` and `root`."
    )


def _excited(
    solver: Any, ground: Any, singles: Real, singlet: bool
) -> Callable[[Real, Adopted], Wavefunction]:
    """The trial of a solver's single excitations, (holes, particles), among the orbitals of `ground`."""
    used = solver.get_frozen_mask()
    holes, particles = (ground.mo_coeff[:, used & kind] for kind in (ground.mo_occ > 0, ground.mo_occ == 0))

    def trial(orbitals: Real, adopted: Adopted) -> Wavefunction:
        n, dual = (
            adopted.prepared.hamiltonian.electrons[0],
            (adopted.basis @ orbitals[0]).T @ solver._scf.get_ovlp(),
        )
        ours = dual[:n] @ holes @ singles.real @ (dual[n:] @ particles).T
        if np.linalg.norm(ours) < np.linalg.norm(singles) / 2:
            raise InputError("holds the orbital that this state is excited from", "hamiltonian.frozen_core")
        return transitions.listed(orbitals[0], np.zeros(len(dual), int), ours, 0, singlet)

    return trial


def _frozen_first(mo_coeff: Any, correlated: list[Array]) -> Real:
    """A copy in which each spin's occupied orbitals that are not `correlated` stand in front."""
    result = np.array(mo_coeff)
    for orbitals, mask in zip(result if result.ndim == 3 else [result], correlated, strict=True):
        orbitals[:, : len(mask)] = orbitals[:, np.argsort(mask, kind="stable")]
    return result


def _occupied_overlaps(metric: Real, given: list[Real], orbitals: Real, adopted: Adopted) -> list[Real]:
    """For each spin, the overlaps of the trial's occupied orbitals (rows) with those that were `given`."""
    spins = zip(adopted.basis @ orbitals, adopted.prepared.hamiltonian.electrons, given, strict=False)
    return [ours[:, :count].T @ metric @ theirs for ours, count, theirs in spins]


def _coefficients(source: Any) -> tuple[list[Real], list[Real]]:
    """The singles and doubles of a CISD object, or of exp(T) cut off after them, beside a reference of 1."""
    cluster = isinstance(source, cc.ccsd.CCSDBase)
    solution = source.t2 if cluster else source.ci
    if solution is None:
        raise InputError(f"The {type(source).__name__} object has no amplitudes: run it first.")
    if cluster:
        reference, first, second = 1.0, source.t1, source.t2
    else:
        reference, first, second = source.cisdvec_to_amplitudes(
            solution[0] if source.nroots > 1 else solution
        )
    unrestricted = isinstance(first, tuple | list)
    singles, doubles = (list(first), list(second)) if unrestricted else ([first], [second])
    if any(map(np.iscomplexobj, doubles)) or not source._scf.istype("UHF" if unrestricted else "RHF"):
        raise InputError("Only real restricted or unrestricted amplitudes are supported.")
    if cluster:
        doubles = list(from_coupled_cluster(np.empty(0), singles, doubles).doubles)
    return [block / reference for block in singles], [block / reference for block in doubles]
