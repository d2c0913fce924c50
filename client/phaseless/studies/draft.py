"""Job fields on their way to a member's spec, with where in the study each came from."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import reduce
from typing import Any

from phaseless.errors import InputError
from phaseless.geometry import Molecule, resolve, to_text
from phaseless.spec import Files, JobSpec, parse_spec
from phaseless.spec.shorthand import merged, tables


@dataclass(frozen=True)
class Layer:
    """Job fields that stand at `place` in the study. If `derived`, they were worked out from what stands there."""

    place: str
    fields: Mapping[str, Any]
    derived: bool = False

    def states(self, field: str) -> bool:
        table, _, key = field.partition(".")
        stated = tables(self.fields).get(table)
        if key and isinstance(stated, Mapping):
            return stated.get(key.partition(".")[0]) is not None
        return stated is not None


@dataclass(frozen=True)
class Draft:
    """Layers of job fields, of which later ones take over."""

    layers: tuple[Layer, ...]
    label: str = ""

    def over(self, layer: Layer, label: str = "") -> "Draft":
        return Draft((*self.layers, layer), label or self.label)

    def spec(self) -> JobSpec:
        with self.blamed():
            return parse_spec(reduce(merged, (layer.fields for layer in self.layers), dict[str, Any]()))

    def molecule(self, files: Files) -> Molecule:
        """The geometry, for the studies that need one."""
        spec = self.spec().molecule
        with self.blamed():
            if spec is None:
                raise InputError("is required, since an integral file has no atoms to select", "molecule")
            return resolve(spec, files)

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Turns an error in a field of this member's spec into one in a field of the study."""
        try:
            yield
        except InputError as error:
            first, *others = map(self._relocated, (error, *error.others))
            raise InputError(first.message, first.field, others) from None

    def _relocated(self, error: InputError) -> InputError:
        field = error.field or ""
        # A missing key is laid at the door of whoever wrote its table.
        suspects = [layer for layer in self.layers if layer.states(field)] or [
            layer for layer in self.layers if layer.states(field.partition(".")[0])
        ]
        layer = (suspects or [layer for layer in self.layers if not layer.derived])[-1]
        place = layer.place if layer.derived or not field else f"{layer.place}.{field}"
        return InputError(f"{error.message} (member {self.label})" if self.label else error.message, place)


def molecule_table(molecule: Molecule) -> dict[str, Any]:
    """A `molecule` table that leaves nothing of the one under it."""
    state = {"charge": molecule.charge, "multiplicity": molecule.multiplicity}
    return {"geometry": to_text(molecule), "unit": "bohr", "frame": 0, **state}
