"""What a spec's `state` asks for, checked without any integral."""

from collections.abc import Mapping
from typing import NamedTuple

from phaseless.errors import InputError
from phaseless.spec import StateSpec
from phaseless.spec.values import shown

IRREP, ROOT = "state.irrep", "state.root"


class Wanted(NamedTuple):
    irrep: int | None  # None for any
    root: int


def electrons(state: StateSpec | None, stated: tuple[int, int], orbitals: int) -> tuple[int, int]:
    """The alpha and beta electrons of an integral file, with the state's multiplicity if it has one."""
    if state is None or state.multiplicity is None:
        return stated
    total, unpaired = sum(stated), state.multiplicity - 1
    if (total + unpaired) % 2 or unpaired > min(total, 2 * orbitals - total):
        raise InputError(
            f"{state.multiplicity} is impossible for {total} electrons in {orbitals} orbitals",
            "state.multiplicity",
        )
    return (total + unpaired) // 2, (total - unpaired) // 2


def irrep(state: StateSpec, names: Mapping[str, int]) -> int | None:
    """The number of the irrep that is asked for, in any case."""
    if state.irrep is None:
        return None
    numbers = {name.lower(): number for name, number in names.items()}
    if (number := numbers.get(state.irrep.strip().lower().replace("''", '"'))) is not None:
        return number
    choices = f"which has {', '.join(names)}"
    if len(names) == 1:
        choices = f"which has only {', '.join(names)}. If the molecule should have symmetry, give more digits"
    raise InputError(
        f"{shown(state.irrep)} is not an irrep of the largest abelian subgroup, {choices}", IRREP
    )


def too_few_states(wanted: Wanted, count: int) -> InputError:
    among = "this spin" if wanted.irrep is None else "this spin and irrep"
    if not count:
        return InputError(
            f"the orbitals make no low state of {among}; use a larger basis or active space", IRREP
        )
    return InputError(
        f"is {wanted.root}, but roots count from 0, and the orbitals make only {count} low "
        f"state{'s' * (count > 1)} of {among}",
        ROOT,
    )
