"""Ground states of lone atoms and ions."""

from pyscf.data.elements import CONFIGURATION
from pyscf.gto.ecp import core_configuration

LETTERS = "spdf"

# Singly charged ions that are not the atom less its outermost electron, as electrons in s, p, d and f:
# V⁺ 3d⁴, Co⁺ 3d⁸, Ni⁺ 3d⁹, Y⁺ 5s², La⁺ 5d², Ce⁺ 4f 5d², Lu⁺ 6s², Hf⁺ 5d 6s².
_CATIONS = {
    23: (6, 12, 4, 0),
    27: (6, 12, 8, 0),
    28: (6, 12, 9, 0),
    39: (10, 18, 10, 0),
    57: (10, 24, 22, 0),
    58: (10, 24, 22, 1),
    71: (12, 24, 20, 14),
    72: (12, 24, 21, 14),
}
_CERIUM = 58  # its ground state, ¹G, breaks Hund's first rule


def ground_state(number: int, charge: int) -> dict[str, tuple[int, int]]:
    """Alpha and beta electrons by angular momentum, with each open shell at its highest spin."""
    filling = {}
    for momentum, electrons in enumerate(_configuration(number, charge)):
        width = 2 * momentum + 1
        closed, extra = divmod(electrons, 2 * width)
        filling[LETTERS[momentum]] = (
            closed * width + min(extra, width),
            closed * width + max(extra - width, 0),
        )
    if (number, charge) == (_CERIUM, 0):
        filling["f"] = (0, 1)
    return filling


def ground_multiplicity(number: int, charge: int) -> int:
    return 1 + sum(alpha - beta for alpha, beta in ground_state(number, charge).values())


def valence_ground_state(symbol: str, number: int, charge: int, core: int) -> dict[str, tuple[int, int]]:
    """The ground state without the `core` electrons of an ECP; empty if that core is not of whole shells."""
    try:
        shells = core_configuration(core, atom_symbol=symbol)
    except RuntimeError:
        return {}
    filling = {
        letter: (alpha - shells[momentum] * (2 * momentum + 1), beta - shells[momentum] * (2 * momentum + 1))
        for momentum, (letter, (alpha, beta)) in enumerate(ground_state(number, charge).items())
    }
    whole = sum(map(sum, filling.values())) == number - charge - core
    return filling if whole and all(0 <= beta <= alpha for alpha, beta in filling.values()) else {}


def _configuration(number: int, charge: int) -> list[int]:
    if charge == 1 and number in _CATIONS:
        return list(_CATIONS[number])
    counts = list(CONFIGURATION[number])

    def shell(momentum: int, electron: int) -> int:
        """The principal quantum number of the given electron of an angular momentum, counted from 1."""
        return momentum + 1 + (electron - 1) // (4 * momentum + 2)

    for _ in range(charge):
        present = [momentum for momentum in range(4) if counts[momentum]]
        outermost = max(present, key=lambda momentum: (shell(momentum, counts[momentum]), momentum))
        # An open f shell goes before the closed s and p shells outside it.
        exposed = (
            counts[3]
            and outermost == 1
            and counts[1] % 6 == 0
            and shell(3, counts[3]) + 1 == shell(1, counts[1])
        )
        counts[3 if exposed else outermost] -= 1
    for _ in range(-charge):
        # Madelung's order: the lowest n + l, then the lowest n.
        counts[
            min(range(4), key=lambda momentum: (shell(momentum, counts[momentum] + 1) + momentum, -momentum))
        ] += 1
    return counts
