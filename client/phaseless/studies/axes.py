"""What a study varies: its points, each a change to the common job fields."""

import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any

from phaseless.errors import InputError
from phaseless.geometry import Molecule
from phaseless.spec import Files
from phaseless.studies import composite, masses, scans
from phaseless.studies.draft import Draft, Layer, molecule_table
from phaseless.studies.spec import Kind, StudySpec

_ZETA = {"s": 2, "d": 2, "t": 3, "q": 4}  # "s" as in def2-SVP
_CARDINAL = re.compile(r"v\(?([dtq2-9])(?:\+d\))?z|def2-?([stq])z?v")
_JENSEN = re.compile(r"pc(?:seg)?-?(\d)$")


@dataclass(frozen=True)
class Setting:
    """One point. `x` is where it lies on the axis, as far as is known before anything has run."""

    label: str
    x: float
    layer: Layer | None = None
    length: float | None = None  # bohr, of a diatomic's bond


@dataclass(frozen=True)
class Axis:
    title: str | None
    settings: list[Setting]
    warnings: list[str] = field(default_factory=list)
    masses: list[float] = field(default_factory=list)  # of a diatomic's atoms


def _one_point(study: StudySpec, common: Draft, files: Files) -> Axis:
    return Axis(None, [Setting("", 0.0)])


def _geometries(study: StudySpec, common: Draft, files: Files) -> Axis:
    if study.distances:
        molecule = common.molecule(files)
        geometries = dict(enumerate(scans.stretched(study, molecule)))
        place, warnings = "distances.{}", list(molecule.warnings)
    else:
        geometries = scans.frames(study, common, files)
        molecule = geometries[min(geometries)]
        # A stretched frame looks like a wrong unit, so only a warning that every frame has is worth giving.
        of_frames = [
            [w for w in frame.warnings if "molecule.frame" not in w] for frame in geometries.values()
        ]
        place, warnings = "frames", min(of_frames, key=len)
    if isinstance(study.reference, tuple) and len(study.reference) != len(geometries):
        raise InputError(f"must have one energy for each of the {len(geometries)} points", "reference")
    diatomic = molecule.ghosts == (False, False) and all(len(g.symbols) == 2 for g in geometries.values())
    if study.masses and not diatomic:
        raise InputError("is used only in the scan of a diatomic, for its frequency", "masses")
    settings = []
    for index, geometry in geometries.items():
        x = round(scans.bond_length(study, geometry), 9) if study.bond else float(index)
        layer = Layer(place.format(index), {"molecule": molecule_table(geometry)}, derived=True)
        label = f"{x:g} {molecule.unit}" if study.distances else f"frame {index}"
        settings.append(Setting(label, x, layer, math.dist(*geometry.coordinates) if diatomic else None))
    title = f"distance / {molecule.unit}" if study.bond else "frame"
    return Axis(title, settings, warnings, _masses(study, molecule) if diatomic else [])


def _masses(study: StudySpec, molecule: Molecule) -> list[float]:
    """Unless the study states masses, one that is not known costs only the fit."""
    try:
        return masses.of(study, molecule)
    except InputError:
        if study.masses:
            raise
        return []


def _bases(study: StudySpec, common: Draft, files: Files) -> Axis:
    _refuse_stated(study, "bases", "basis.name", "basis.file")
    bases = study.bases or ()
    cardinals = study.cardinals or [_cardinal(basis) for basis in bases]
    if len(set(cardinals)) < len(bases):
        raise InputError(f"two bases have the same cardinal number: {cardinals}", "bases")
    settings = [
        Setting(
            name if isinstance(name := basis.get("name"), str) else f"n = {cardinal}",
            cardinal**-3.0,
            Layer(f"bases.{index}", {"basis": basis}, derived=True),
        )
        for index, (basis, cardinal) in enumerate(zip(bases, cardinals, strict=True))
    ]
    settings += [Setting(label, 0.0, layer) for label, layer in composite.extra_points(study)]
    return Axis("1/n³", settings)


def _cardinal(basis: Mapping[str, Any]) -> int:
    names = basis.get("name")
    found = {
        _cardinal_of(str(name).lower()) for name in (names.values() if isinstance(names, dict) else [names])
    }
    if len(found) == 1 and (cardinal := found.pop()):
        return cardinal
    raise InputError("is required where the name of a basis does not tell its cardinal number", "cardinals")


def _cardinal_of(name: str) -> int | None:
    if match := _CARDINAL.search(name):
        zeta = match[1] or match[2]
        return _ZETA.get(zeta) or int(zeta)
    return int(match[1]) + 1 if (match := _JENSEN.search(name)) else None


def _timesteps(study: StudySpec, common: Draft, files: Files) -> Axis:
    _refuse_stated(study, "timesteps", "sampling.timestep")
    settings = [
        Setting(
            f"step {step:g}", step, Layer(f"timesteps.{i}", {"sampling": {"timestep": step}}, derived=True)
        )
        for i, step in enumerate(study.timesteps or ())
    ]
    return Axis("time step", settings)


def _trials(study: StudySpec, common: Draft, files: Files) -> Axis:
    if study.epsilons:
        _refuse_stated(study, "epsilons", "trial.epsilon")
        settings = [
            Setting(
                f"epsilon {value:g}", value, Layer("epsilons", {"trial": {"epsilon": value}}, derived=True)
            )
            for value in study.epsilons
        ]
        return Axis("epsilon", settings)
    _refuse_stated(study, "determinants", "trial.max_determinants", "trial.discarded_weight")
    settings = [
        Setting(
            f"{count} determinants",
            1 / count,
            Layer("determinants", {"trial": {"max_determinants": count}}, derived=True),
        )
        for count in study.determinants or ()
    ]
    return Axis("1/determinants", settings)


def _refuse_stated(study: StudySpec, varied: str, *keys: str) -> None:
    for place, fields in study.job_fields().items():
        for key in filter(Layer(place, fields).states, keys):
            raise InputError(f"cannot be given in this study, whose `{varied}` decide it", f"{place}.{key}")


AXES: Mapping[Kind, Callable[[StudySpec, Draft, Files], Axis]] = MappingProxyType(
    {
        "reaction": _one_point,
        "interaction": _one_point,
        "scan": _geometries,
        "basis_limit": _bases,
        "timestep_limit": _timesteps,
        "trial_limit": _trials,
    }
)
