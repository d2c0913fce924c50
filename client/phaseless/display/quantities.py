"""What a study finds besides energies: gradients, frequencies, moments and structures, number by number."""

import math
from collections.abc import Sequence
from itertools import product
from typing import Any, NamedTuple

from phaseless.display.jobs import doubted
from phaseless.display.report import Row
from phaseless.results import Estimate
from phaseless.studies.results import Findings, Quantity, flattened

_MEAN_FIELD = "mean field"


class Component(NamedTuple):
    label: str
    value: Estimate
    others: dict[str, float]  # by the names that the methods are shown under


class Listing(NamedTuple):
    """The components of one quantity."""

    title: str
    unit: str
    components: list[Component]

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(method for each in self.components for method in each.others))

    def table(self) -> list[Row]:
        rows = [
            [each.label, _shown(each.value), *(_beside(each.others.get(m), each.value) for m in self.methods)]
            for each in self.components
        ]
        return [[self.title, f"AFQMC / {self.unit}", *self.methods], *rows]

    def deviations(self) -> "Listing | None":
        """Less the best compared method. Beside the whole quantity, error bars are too small to see."""
        compared = [method for method in self.methods if method != _MEAN_FIELD]
        if not compared:
            return None
        best = next((method for method in ("FCI", "CCSD(T)") if method in compared), compared[0])
        components = [
            Component(
                label,
                value.model_copy(update={"mean": value.mean - others[best]}),
                {method: others[method] - others[best] for method in compared},
            )
            for label, value, others in self.components
        ]
        return Listing(f"{self.title} less {best}", self.unit, components)


def listings(study: Findings) -> list[Listing]:
    """The study's main result comes first."""
    atoms = [f"{symbol}{index}" for index, symbol in enumerate(study.atoms)]
    coordinates = [f"{atom} {axis}" for atom, axis in product(atoms, "xyz")]
    modes = [f"mode {n}" for n, _ in enumerate(study.frequencies.mean if study.frequencies else (), 1)]
    bonds = {name: each for name, each in study.structure.items() if name.count("–") == 1}
    angles = {name: each for name, each in study.structure.items() if name not in bonds}
    found = [
        Listing("bond", "Å", [c for name, each in bonds.items() for c in _components([name], each)]),
        Listing("angle", "degrees", [c for name, each in angles.items() for c in _components([name], each)]),
        Listing("position", "Å", _components(coordinates, study.coordinates)),
        Listing("fitted minimum", "Å", _components(["bond length"], study.bond_length)),
        Listing("frequency", "cm⁻¹", _components(modes, study.frequencies)),
        Listing("vibration", "hartree", _components(["zero-point energy"], study.zero_point_energy)),
        Listing("dipole", "a.u.", _components("xyz", study.dipole)),
        Listing(
            "polarizability", "a.u.", _components([a + b for a in "xyz" for b in "xyz"], study.polarizability)
        ),
        Listing("gradient", "hartree/bohr", _components(coordinates, study.gradient)),
    ]
    return [listing for listing in found if listing.components]


def records(study: Findings) -> list[dict[str, Any]]:
    """One for each component, for a data frame or a CSV file."""
    return [
        {"quantity": listing.title, "label": each.label, **each.value.model_dump(), "unit": listing.unit}
        | {method.lower().replace(" ", "_"): value for method, value in each.others.items()}
        for listing in listings(study)
        for each in listing.components
    ]


def _components(labels: Sequence[str], quantity: Quantity | None) -> list[Component]:
    if quantity is None:
        return []
    others = {method.upper(): flattened(values) for method, values in quantity.compare.items()}
    if quantity.mean_field is not None:
        others[_MEAN_FIELD] = flattened(quantity.mean_field)
    numbers = zip(labels, flattened(quantity.mean), flattened(quantity.error), strict=True)
    return [
        Component(
            label,
            Estimate(mean=mean, error=error, reliable=quantity.reliable),
            {method: values[index] for method, values in others.items()},
        )
        for index, (label, mean, error) in enumerate(numbers)
    ]


def _shown(value: Estimate) -> str:
    return doubted(value) if value.error > 1e-10 else f"{value.mean:z.6f}"


def _beside(other: float | None, value: Estimate) -> str:
    """With one digit more than the error bar reaches."""
    decimals = min(6, max(1, 1 - math.floor(math.log10(value.error)))) if value.error > 1e-10 else 6
    return "" if other is None else f"{other:z.{decimals}f}"
