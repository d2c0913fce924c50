"""From a distance, an angle and a dihedral to a position."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_COLLINEAR = 1e-6  # the sine of an angle below which three atoms define no plane


def place(references: Sequence[NDArray[np.float64]], values: Sequence[float]) -> NDArray[np.float64]:
    """The position at `values` (distance, angle, dihedral; degrees) from up to three reference positions.

    A second atom lies along z, a third in the xz plane. Raises ValueError if the position is not defined.
    """
    if not references:
        return np.zeros(3)
    if values[0] <= 0:
        raise ValueError("a bond length must be positive")
    if len(references) == 1:
        return np.asarray(references[0] + np.array([0.0, 0.0, values[0]]))
    if not 0 <= values[1] <= 180:
        raise ValueError("a bond angle must lie between 0 and 180 degrees")
    angle, dihedral = math.radians(values[1]), math.radians(values[2] if len(references) == 3 else 0)
    axis = _direction(references[1] - references[0])
    in_plane = _across(axis, _direction(references[2] - references[1])) if len(references) == 3 else None
    if in_plane is None:
        if len(references) == 3 and math.sin(angle) > _COLLINEAR:
            raise ValueError("the three reference atoms lie on a line, so the dihedral is undefined")
        in_plane = _across(axis, np.eye(3)[np.argmin(np.abs(axis))])
        assert in_plane is not None
    sideways = math.cos(dihedral) * in_plane - math.sin(dihedral) * np.cross(axis, in_plane)
    return np.asarray(references[0] + values[0] * (math.cos(angle) * axis + math.sin(angle) * sideways))


def _direction(vector: NDArray[np.float64]) -> NDArray[np.float64]:
    length = math.hypot(*vector)
    if length == 0:
        raise ValueError("two of the reference atoms are at the same place")
    return vector / length


def _across(axis: NDArray[np.float64], direction: NDArray[np.float64]) -> NDArray[np.float64] | None:
    rest = direction - (direction @ axis) * axis
    return _direction(rest) if math.hypot(*rest) > _COLLINEAR else None
