"""The members of a study of derivatives: one at the centre, and one for each slope or curvature.

A slope's member lies one step along its direction, and its partner one step against it. A curvature's member lies at
the centre, with a partner on either side. Directions are displacements of the nuclei, or electric fields.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from phaseless.errors import InputError
from phaseless.geometry import Molecule
from phaseless.spec import Files, JobSpec
from phaseless.statistics.series import Floats
from phaseless.studies import directions, masses, pairing, symmetry
from phaseless.studies.draft import Draft, Layer, molecule_table
from phaseless.studies.pairing import Paired
from phaseless.studies.plan import Plan, PlannedMember, PlannedPoint, Site
from phaseless.studies.spec import StudySpec

Role = Literal["slope", "curvature"]

# Short enough for higher derivatives to add under a third of the default target (benchmarks/correlated_bias.py), and
# long enough for rounding not to show.
_BOHR_STEPS: Mapping[Role, float] = {"slope": 0.004, "curvature": 0.03}
# A curvature's noise falls with the step. This one serves where the mean field shows what it does to the result.
_CORRECTED_STEP = 0.06
_FIELD_STEPS: Mapping[Role, float] = {"slope": 0.0005, "curvature": 0.003}
# What the factorization drops changes abruptly with the geometry, and a difference divides that by the step.
_CHOLESKY_THRESHOLD = 1e-6
_MOST_ATOMS = {"gradient": 100, "optimization": 50, "frequencies": 20, "response": 100}

_NEARLY_LINEAR = 0.05  # bohr; an optimization from a bent start ends well within this of a line

_BENT = (
    "The molecule is nearly linear but taken as bent, so one of its bends counts as a rotation. If it is linear, put "
    "its atoms on a line."
)
_DEGENERATE = (
    "If the state is degenerate, as a Π or a Δ state is, its components part under a bend or a field across the axis, "
    "and the result is that of one of them."
)


def lay_out(study: StudySpec, files: Files) -> Paired:
    """The study's first point, which but for an optimization is its only one."""
    common = Draft((Layer("common", study.common),))
    molecule = common.molecule(files)
    _check(study, common, molecule)
    warnings = list(molecule.warnings)
    if _may_be_degenerate(molecule) and symmetry.is_linear(molecule.coordinates):
        bends = study.study == "frequencies" and len(molecule.symbols) > 2
        warnings += [_DEGENERATE] * (bends or study.study == "response")
    nearly_linear = symmetry.is_linear(molecule.coordinates, _NEARLY_LINEAR)
    if study.study == "frequencies" and nearly_linear and not symmetry.is_linear(molecule.coordinates):
        warnings.append(_BENT)
    plan = Plan(
        axis="step" if study.study == "optimization" else None,
        points=[],
        members=[],
        warnings=warnings,
        masses=masses.of(study, molecule) if study.study == "frequencies" else [],
    )
    return with_point(study, plan, molecule)


def with_point(study: StudySpec, plan: Plan, molecule: Molecule) -> Paired:
    """The plan with one more point, at this geometry, and the drafts of its members."""
    point, centre = len(plan.points), _centre(study, molecule)
    site = _site(molecule, centre.spec().hamiltonian.symmetry)
    suffix = f", step {point}" if study.study == "optimization" else ""
    members = [PlannedMember(label=f"centre{suffix}", coefficient=1, term=0, point=point)]
    corrected = study.study == "frequencies" and _has_analytic_hessian(centre.spec(), molecule)
    hessian = corrected or (study.study == "optimization" and len(site.symbols) > 1)
    drafts = [centre.over(Layer("common", {"mean_field_hessian": hessian}, derived=True))]
    for role, rows in _directions(study, site).items():
        step = _step(study, role, corrected)
        for number, direction in enumerate(rows, 1):
            label = f"{role} {number}{suffix}"
            where = {"term": len(members), "point": point, "direction": direction.tolist(), "step": step}
            members.append(PlannedMember(label=label, coefficient=0, role=role, **where))
            fields = _fields(study, molecule, role, step * direction)
            drafts.append(centre.over(Layer("common", fields, derived=True)))
    points = [*plan.points, PlannedPoint(label=f"step {point}", x=point, site=site)]
    return Paired(
        plan.model_copy(update={"points": points, "members": [*plan.members, *members]}),
        [replace(draft, label=member.label) for draft, member in zip(drafts, members, strict=True)],
    )


def molecule_at(site: Site, coordinates: Floats) -> Molecule:
    ghosts = (False,) * len(site.symbols)
    return Molecule(
        tuple(site.symbols), ghosts, coordinates, charge=site.charge, multiplicity=site.multiplicity
    )


def _check(study: StudySpec, common: Draft, molecule: Molecule) -> None:
    spec, atoms = common.spec(), len(molecule.symbols)
    with common.blamed():
        if atoms > _MOST_ATOMS[study.study]:
            raise InputError(f"has {atoms} atoms; this study takes {_MOST_ATOMS[study.study]}", "molecule")
        if study.study in ("optimization", "frequencies") and any(molecule.ghosts):
            raise InputError(
                "cannot hold ghost atoms in this study, since they have no mass or forces", "molecule"
            )
        if study.study == "frequencies" and atoms == 1:
            raise InputError("is a lone atom, which does not vibrate", "molecule")
        if study.study == "response" and spec.trial.occupations:
            raise InputError(
                "cannot be fixed in an electric field, which breaks the symmetry", "trial.occupations"
            )
        if spec.basis_correction:
            raise InputError(
                "corrects energies only, and would leave this result as it is", "basis_correction"
            )
        if spec.hamiltonian.electric_field:
            raise InputError("cannot be given in this study", "hamiltonian.electric_field")


def _centre(study: StudySpec, molecule: Molecule) -> Draft:
    defaults = Layer("common", {"hamiltonian": {"cholesky_threshold": _CHOLESKY_THRESHOLD}}, derived=True)
    draft = pairing.with_smooth_trial(Draft((defaults, Layer("common", study.common))))
    pairing.require_no_obstacle(draft)
    return draft.over(Layer("common.molecule", {"molecule": molecule_table(molecule)}, derived=True))


def _may_be_degenerate(molecule: Molecule) -> bool:
    lone_atom = len(molecule.symbols) == 1 and molecule.multiplicity is None
    return (molecule.multiplicity or 1) > 1 or pairing.electrons(molecule) % 2 == 1 or lone_atom


def _site(molecule: Molecule, use_symmetry: bool) -> Site:
    group = symmetry.operations(molecule)
    # A degenerate state has less symmetry than its nuclei, and Jahn and Teller's forces would be missed.
    doubtful = _may_be_degenerate(molecule) and not (
        symmetry.is_abelian(group) or symmetry.is_linear(molecule.coordinates)
    )
    return Site(
        symbols=list(molecule.symbols),
        coordinates=molecule.coordinates.tolist(),
        charge=molecule.charge,
        multiplicity=molecule.multiplicity,
        operations=group if use_symmetry and not doubtful else symmetry.identity(len(molecule.symbols)),
    )


def _directions(study: StudySpec, site: Site) -> dict[Role, Floats]:
    coordinates = np.array(site.coordinates)
    if study.study == "response":
        group, positions = symmetry.on_vectors(site.operations), coordinates - coordinates.mean(axis=0)
        basis = directions.modes(group, np.eye(3), positions.T @ positions)
    else:
        group = symmetry.on_displacements(site.operations)
        basis = directions.modes(
            group, directions.internal_space(coordinates), directions.springs(coordinates)
        )
    found: dict[Role, Floats] = {"slope": directions.of_slopes(group, basis)}
    if study.study in ("frequencies", "response"):
        found["curvature"] = directions.of_curvatures(group, basis)
    return found


def _has_analytic_hessian(spec: JobSpec, molecule: Molecule) -> bool:
    """Whether the job's mean field is the plain RHF or UHF whose Hessian is known."""
    settings, trial = spec.hamiltonian, spec.trial
    restricted_open = "rohf" in (trial.kind, trial.reference) and _may_be_degenerate(molecule)
    return not (
        restricted_open or trial.occupations or settings.density_fitting or settings.relativity != "none"
    )


def _step(study: StudySpec, role: Role, corrected: bool) -> float:
    """In a study of frequencies the slopes only check the geometry, and the stated step is the curvatures'."""
    if study.study == "response":
        return study.step or _FIELD_STEPS[role]
    if study.study == "frequencies" and role == "slope":
        return _BOHR_STEPS[role]
    return study.step or (_CORRECTED_STEP if corrected else _BOHR_STEPS[role])


def _fields(study: StudySpec, molecule: Molecule, role: Role, shift: Floats) -> dict[str, Any]:
    """The job fields of the member that takes this step."""

    def moved(sign: int) -> dict[str, Any]:
        if study.study == "response":
            return {"electric_field": (sign * shift).tolist()}
        coordinates = molecule.coordinates + sign * shift.reshape(-1, 3)
        return {"molecule": molecule_table(replace(molecule, coordinates=coordinates))}

    back, forth = moved(-1) | {"name": "the step back"}, moved(1)
    if role == "curvature":
        return {"partners": [forth | {"name": "the step forward"}, back]}
    return ({"hamiltonian": forth} if study.study == "response" else forth) | {"partners": [back]}
