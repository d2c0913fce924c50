"""The molecules that the benchmarks share, as job specs."""

import math
from dataclasses import replace

import numpy as np

from phaseless.spec import parse_spec
from phaseless_engine.chemistry import prepare
from phaseless_engine.model.hamiltonian import Hamiltonian


def molecule(atoms, unit="bohr", trial="rhf", basis="cc-pvdz", **fields):
    geometry = "; ".join(" ".join(map(str, atom)) for atom in atoms)
    return {
        "molecule": {"geometry": geometry, "unit": unit, **fields},
        "basis": basis,
        "trial": {"kind": trial},
    }


def diatomic(first, second, distance, **fields):
    return molecule([(first, 0, 0, 0), (second, 0, 0, distance)], **fields)


def _water_ring():
    """A model cyclic trimer, in ångström. Two free hydrogens point up and one down, so it has no symmetry."""
    atoms = []
    for number, side in enumerate((1, 1, -1)):
        turn = 2 * math.pi * number / 3
        for symbol, x, y, z in (("O", 1.62, 0, 0), ("H", 1.14, 0.84, 0), ("H", 2.33, 0.07, 0.64 * side)):
            atoms.append(
                (symbol, x * math.cos(turn) - y * math.sin(turn), x * math.sin(turn) + y * math.cos(turn), z)
            )
    return molecule(atoms, "angstrom")


def _mirrored(quadrant):
    """A planar molecule from its atoms in one quadrant."""
    return sorted(
        {(symbol, a * x + 0.0, b * y + 0.0, 0) for symbol, x, y in quadrant for a in (1, -1) for b in (1, -1)}
    )


SYSTEMS = {
    # Motta et al., Phys. Rev. X 7, 031059 (2017).
    "H10": molecule([("H", 0, 0, 1.6 * k) for k in range(10)], basis="sto-6g"),
    # The HEAT geometries, as used by Mahajan et al. (2024), "Beyond CCSD(T) accuracy at lower scaling with
    # auxiliary field quantum Monte Carlo".
    "H2": diatomic("H", "H", 1.40191484),
    "H2O": molecule(
        [("O", 0, 0, -0.12416437), ("H", 0, -1.426334, 0.98528929), ("H", 0, 1.426334, 0.98528929)]
    ),
    "N2": diatomic("N", "N", 2.07508368),
    "CO": diatomic("C", "O", 2.13334023),
    "OH": diatomic("O", "H", 1.82921092, trial="uhf", multiplicity=2),
    "O2": diatomic("O", "O", 2.27857774, trial="uhf", multiplicity=3),
    # From W4-11: Karton, Daon and Martin, Chem. Phys. Lett. 510, 165 (2011).
    "H2O2": molecule(
        [
            (symbol, side * x, side * y, z)
            for side in (1, -1)
            for symbol, x, y, z in (
                ("O", 0.72382821, 0.05914924, -0.03124275),
                ("H", 0.95317462, -0.71301471, 0.49594722),
            )
        ],
        "angstrom",
    ),
    "water trimer": _water_ring(),
    # Eriksen et al. (2020), "The Ground State Electronic Energy of Benzene".
    "benzene": molecule(
        _mirrored(
            [("C", 0, 1.396792), ("C", 1.209657, 0.698396), ("H", 0, 2.484212), ("H", 2.15139, 1.242106)]
        ),
        "angstrom",
    ),
    # The singlet of Scherbela and Gao (2025), rounded to its D2h symmetry.
    "naphthalene": molecule(
        _mirrored(
            [
                ("C", 4.599, 1.339),
                ("C", 2.352, 2.650),
                ("C", 0, 1.355),
                ("H", 6.384, 2.354),
                ("H", 2.348, 4.706),
            ]
        )
    ),
}


def prepared(system, **hamiltonian):
    """The prepared input of a spec, or of a system named above, with these `hamiltonian` fields."""
    spec = SYSTEMS[system] if isinstance(system, str) else system
    return prepare(parse_spec({**spec, "hamiltonian": {**spec.get("hamiltonian", {}), **hamiltonian}}))


def without_symmetry(inputs):
    """The same integrals with the fields mixed at random. The engine would find any block of zeros that was left."""
    given = inputs.hamiltonian
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(given.fields, given.fields)))[0]
    vectors = np.tensordot(rotation, given.cholesky_vectors, 1)
    return replace(
        inputs,
        hamiltonian=Hamiltonian.without_symmetry(given.constant, given.one_body, vectors, given.electrons),
    )
