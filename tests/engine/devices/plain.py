"""Plain, obviously right twins of the device primitives, in double precision on the host."""

import math

import numpy as np


def philox(counter, key):
    """Philox4x32-10 on Python integers."""
    (a, b, c, d), (k0, k1) = counter, key
    for _ in range(10):
        first, second = a * 0xD2511F53, c * 0xCD9E8D57
        a, b, c, d = (second >> 32) ^ b ^ k0, second % 2**32, (first >> 32) ^ d ^ k1, first % 2**32
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return a, b, c, d


def box_muller(radial, angular):
    radius = math.sqrt(-2 * math.log(float(np.float32(radial) + np.float32(0.5)) / 2**32))
    signed = angular - 2**32 * (angular >= 2**31)
    angle = math.pi / 4 + (signed >> 2) * math.pi / 2**31
    return radius * math.cos(angle) * (1 if angular & 1 else -1), radius * math.sin(angle) * (
        1 if angular & 2 else -1
    )


def normals(key, step, first_walker, fields, width):
    out = np.empty((fields, width))
    for field, walker in np.ndindex(out.shape):
        words = philox((first_walker + walker, field // 4, step % 2**32, step >> 32), key)
        pair = field % 4 // 2 * 2
        out[field, walker] = box_muller(*words[pair : pair + 2])[field % 2]
    return out


def shift_fields(x, force_bias, timestep):
    """Fields, log importance, and how many components of each walker were zeroed."""
    shift = -1j * math.sqrt(timestep) * force_bias
    beyond = abs(shift) > 1
    shift = np.where(beyond, 0, shift)
    return 1j * math.sqrt(timestep) * (x - shift), (x * shift - shift**2 / 2).sum(0), beyond.sum(0)


def exponential(packed, index, orbitals, order):
    total = term = orbitals
    for k in range(1, order + 1):
        term = multiply(packed[index], term) / k
        total = total + term
    return total


def invert(matrices):
    stack = np.moveaxis(matrices, -1, 0)
    return np.moveaxis(np.linalg.inv(stack), 0, -1), np.linalg.det(stack)


def thouless(orbitals):
    inverse, determinant = invert(orbitals[: orbitals.shape[1]])
    return multiply(orbitals, inverse), determinant


def multiply(left, right):
    return np.einsum("ikw,kjw->ijw", left, right)


def multiply_packed(packed, index, right):
    return np.einsum("ikgw,kjw->ijgw", packed[index], right)


def sum_determinants(adjoints, walkers, coefficients, power):
    overlaps = [np.einsum("dkp,piw->dwki", *pair) for pair in zip(adjoints, walkers, strict=True)]
    weights = coefficients[:, None] * np.prod([np.linalg.det(o) for o in overlaps], axis=0) ** power
    pairs = zip(adjoints, overlaps, strict=True)
    return weights.sum(0), [np.einsum("dw,dkp,dwik->piw", weights, b, np.linalg.inv(o)) for b, o in pairs]


def dot(left, right):
    return (left * right).reshape(-1, left.shape[-1]).sum(0)


def field_sums(x, first, second, bias):
    return np.array([x * first, x * second, x * bias.imag, bias.real**2, bias.imag**2]).sum(axis=1)


def exchange(matrices):
    return np.einsum("gijw,gjiw->w", matrices, matrices)


def circuit(circuit, inputs):
    """Term by term, dividing by the pivots however small they are."""
    registers = [np.ones(inputs.shape[1]), *inputs, *(1 / inputs[circuit.pivots])]
    for first, last in zip(circuit.pointers[:-1:2], circuit.pointers[2::2], strict=True):
        terms = (
            circuit.weights[t] * registers[circuit.left[t]] * registers[circuit.right[t]]
            for t in range(first, last)
        )
        registers.append(sum(terms, 0j * registers[0]))
    return np.array([registers[output] for output in circuit.outputs])


def double_excitations(windows, walkers):
    excited = []
    for (vectors, inactive, particles_per_hole), orbitals in zip(windows, walkers, strict=True):
        n = orbitals.shape[1]
        half = np.einsum("gpq,qiw->gpiw", vectors, orbitals)
        both = half[:, n:] - np.einsum("ajw,gjiw->gaiw", orbitals[n : vectors.shape[1]], half[:, :n])
        excited += [
            both[:, a, i] for i, count in enumerate(particles_per_hole, inactive) for a in range(count)
        ]
    return np.einsum("egw,fgw->efw", excited, excited)
