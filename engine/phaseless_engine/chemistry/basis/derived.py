"""Basis sets that are defined as a change to another one."""

import re
from collections.abc import Callable

from phaseless.geometry import elements
from phaseless_engine.chemistry.basis.contents import Shells

#: Gives the shells of the element in hand in the set with this key; none if the set lacks them.
Lookup = Callable[[str], Shells]

_MINIMAL_AUGMENTATION = re.compile(r"ma(def2(?:sv\(p\)|svp|[tq]zvpp?|tzvp\(f\)))")
_CALENDAR = re.compile(r"(heavyaug|jul|jun|may|apr|mar|maug)(ccp(?:w?c)?v(?:[dtq56]|\([dtq5]\+d\))z)")
_CORE_VALENCE = re.compile(r"((?:aug)?ccp)w?c(v[dtq56]z)")
_ONE_POLARIZATION = re.compile(r"(\d+\+*g)\(d(,p)?\)")
# From how many of the highest angular momenta each month leaves out the diffuse shell.
_MONTHS = {"heavyaug": 0, "jul": 0, "jun": 1, "may": 2, "apr": 3, "mar": 4}
_DIFFUSE_HELIUM = 0.086  # the exponent in the Basis Set Exchange's 6-31++G
_D_AND_F_BLOCKS = {*range(21, 31), *range(39, 49), *range(57, 81), *range(89, 113)}  # atomic numbers


def derive(key: str, element: str, find: Lookup) -> Shells | None:
    """The element's shells in the set with this key; None if it is not a derived set."""
    if match := _MINIMAL_AUGMENTATION.fullmatch(key):
        return find(match[1]) if element == "H" else _minimally_augmented(find(match[1]))
    if key == "def2tzvp(f)":  # ORCA's def2-TZVP(-f) drops the f shells of main-group elements
        main_group = elements.atomic_number(element) not in _D_AND_F_BLOCKS
        return [shell for shell in find("def2tzvp") if shell[0] < 3 or not main_group]
    if match := _CALENDAR.fullmatch(key):
        return (
            find(match[2]) if element in ("H", "He") else _partly_augmented(find(f"aug{match[2]}"), match[1])
        )
    if (match := _CORE_VALENCE.fullmatch(key)) and element in ("H", "He"):  # which have no core
        return find(match[1] + match[2])
    if key.startswith("631++g") and element == "He":
        shells = find(key.replace("++", "+"))
        return [*shells, [0, [_DIFFUSE_HELIUM, 1.0]]] if shells else []
    if match := _ONE_POLARIZATION.fullmatch(key):
        return find(match[1] + ("**" if match[2] else "*"))
    return None


def _minimally_augmented(shells: Shells) -> Shells:
    """One s and one p shell more, with a third of the smallest exponent (Zheng, Xu and Truhlar, 2011)."""
    smallest = _smallest_exponents(shells)
    return shells + [[momentum, [smallest[momentum] / 3, 1.0]] for momentum in (0, 1) if momentum in smallest]


def _partly_augmented(augmented: Shells, month: str) -> Shells:
    """Papajak and Truhlar's calendar sets. The diffuse s and p shells always stay, and in `maug` no others."""
    smallest = _smallest_exponents(augmented)
    highest = 1 if month == "maug" else max(smallest, default=0) - _MONTHS[month]
    if highest < 1:
        return []
    kept = []
    for momentum, *rows in augmented:
        if momentum > highest:
            rows = [row for row in rows if row[0] != smallest[momentum]]
        used = [column for column in zip(*rows, strict=True) if any(column)]
        if used:
            kept.append([momentum, *map(list, zip(*used, strict=True))])
    return kept


def _smallest_exponents(shells: Shells) -> dict[int, float]:
    momenta = {shell[0] for shell in shells}
    return {m: min(row[0] for shell in shells if shell[0] == m for row in shell[1:]) for m in momenta}
