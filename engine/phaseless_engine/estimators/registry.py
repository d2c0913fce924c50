"""Estimators by name. A name in a spec only ever selects among code that is already installed."""

from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from importlib.metadata import entry_points
from typing import TypeAlias

from phaseless.errors import InputError
from phaseless.spec import JobSpec
from phaseless_engine.estimators.energies import OneBodyEnergy, TwoBodyEnergy
from phaseless_engine.estimators.one_body import DensityMatrix, DipoleMoment
from phaseless_engine.estimators.protocol import DensityEstimator, EstimatorType
from phaseless_engine.estimators.spin import SpinSquared

ENTRY_POINTS = "phaseless.estimators"

#: Names and classes; or those as the values of a mapping, whose keys then name the results.
Estimators: TypeAlias = Iterable[str | EstimatorType] | Mapping[str, str | EstimatorType]

_BUILT_IN: dict[str, type] = {
    "spin_squared": SpinSquared,
    "one_body_energy": OneBodyEnergy,
    "two_body_energy": TwoBodyEnergy,
    "dipole": DipoleMoment,
    "density_matrix": DensityMatrix,
}
# The analysis gives these names to results of its own.
_RESERVED = ("free_projection", "natural_occupations")


def known() -> list[str]:
    """The built-in estimators and this installation's plug-ins, none of which is imported for it."""
    return sorted({*_BUILT_IN, *filter(_usable, entry_points(group=ENTRY_POINTS).names)})


def check(spec: JobSpec, elsewhere: Collection[str] = ()) -> None:
    """Refuse estimators that are neither known here nor, by these names, installed on workers."""
    if plug_ins := [name for name in spec.estimators if name not in _BUILT_IN]:
        _require(plug_ins, {*known(), *elsewhere})
    elif spec.sampling.back_propagation_time and not any(map(uses_density, spec.estimators)):
        raise nothing_to_back_propagate()


def uses_density(name: str) -> bool:
    """Whether this is a built-in one-body property."""
    return name in _BUILT_IN and issubclass(_BUILT_IN[name], DensityEstimator)


def nothing_to_back_propagate() -> InputError:
    message = "is used only by one-body properties; add 'dipole' or 'density_matrix' to estimators"
    return InputError(message, "sampling.back_propagation_time")


def resolve(estimators: Estimators) -> dict[str, EstimatorType]:
    """The type of each estimator, by the name that its results get. This imports the plug-ins among them."""
    if isinstance(estimators, str):
        estimators = [estimators]
    if not isinstance(estimators, Mapping):
        estimators = {kind if isinstance(kind, str) else kind.__name__: kind for kind in estimators}
    types = {name: _load(kind) if isinstance(kind, str) else kind for name, kind in estimators.items()}
    for name, kind in types.items():
        if not _usable(name) or _BUILT_IN.get(name, kind) is not kind:
            raise InputError(
                f"{name!r} cannot name this estimator: it is taken, or holds a '/'", "estimators"
            )
    return types


def _load(name: str) -> EstimatorType:
    if name in _BUILT_IN:
        return _BUILT_IN[name]
    _require([name], known())
    loaded: EstimatorType = entry_points(group=ENTRY_POINTS)[name].load()
    return loaded


def _usable(name: str) -> bool:
    return bool(name) and "/" not in name and name not in _RESERVED


def _require(names: Iterable[str], available: Collection[str]) -> None:
    for name in names:
        if name not in available:
            hint = "".join(f" Did you mean {near!r}?" for near in get_close_matches(name, available, 1))
            if name == "natural_occupations":
                hint = " Natural occupations come with 'density_matrix'."
            listed = ", ".join(sorted(available))
            raise InputError(
                f"{name!r} is not a known estimator.{hint} The known ones are {listed}.", "estimators"
            )
