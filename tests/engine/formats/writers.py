"""Files as other programs lay them out, written without the code under test."""

import itertools
import struct

import h5py
import numpy as np
import scipy.sparse
import trexio


def eri(hamiltonian):
    return np.einsum("gpq,grs->pqrs", hamiltonian.cholesky_vectors, hamiltonian.cholesky_vectors)


def rows(array, fold=8, numbering=lambda index, axis: index + 1):
    """FCIDUMP lines for a one- or two-body array, listing each integral 8 / fold times at the most."""
    lines = []
    for index in itertools.product(range(len(array)), repeat=array.ndim):
        first, second = index[:2], index[2:] or (0, 0)
        if (fold >= 4 and (first[0] < first[1] or second[0] < second[1])) or (fold == 8 and first < second):
            continue
        numbers = [numbering(orbital, axis) for axis, orbital in enumerate(index)] + [0] * (4 - array.ndim)
        if array[index]:
            lines.append(f"{array[index]: .16e} " + " ".join(map(str, numbers)) + "\n")
    return "".join(lines)


def fcidump_body(hamiltonian, fold=8):
    return (
        rows(eri(hamiltonian), fold) + rows(hamiltonian.one_body, fold) + f"{hamiltonian.constant} 0 0 0 0\n"
    )


def fcidump(hamiltonian, keys=""):
    alpha, beta = hamiltonian.electrons
    header = f" &FCI NORB={hamiltonian.orbitals}, NELEC={alpha + beta}, MS2={alpha - beta},\n {keys}\n &END\n"
    return header + fcidump_body(hamiltonian)


def spin_blocks(hamiltonian, rotation):
    """aa, bb, ab, h_a and h_b, for beta orbitals that are this rotation of the alpha ones."""
    alpha, beta = hamiltonian.cholesky_vectors, rotation.T @ hamiltonian.cholesky_vectors @ rotation
    pairs = (alpha, alpha), (beta, beta), (alpha, beta)
    one_body = hamiltonian.one_body, rotation.T @ hamiltonian.one_body @ rotation
    return [*(np.einsum("gpq,grs->pqrs", *pair) for pair in pairs), *one_body]


def molpro_unrestricted(hamiltonian, blocks):
    header = fcidump(hamiltonian, "IUHF=1,").partition("&END")[0] + "/\n"
    body = "".join(
        rows(block, 4 if index == 2 else 8) + "0.0 0 0 0 0\n" for index, block in enumerate(blocks)
    )
    return f"{header}{body}{hamiltonian.constant} 0 0 0 0\n"


def psi4_unrestricted(hamiltonian, blocks):
    alpha, beta = hamiltonian.electrons
    header = f"&FCI\nNORB={2 * hamiltonian.orbitals},\nNELEC={alpha + beta},\nMS2={alpha - beta},\nUHF=.TRUE.,\n&END\n"
    body = "".join(
        rows(block, 4, lambda index, axis, spins=spins: 2 * index + 1 + spins[axis // 2])
        for block, spins in zip(blocks, [(0, 0), (1, 1), (0, 1), (0,), (1,)], strict=True)
    )
    return f"{header}{body}{hamiltonian.constant} 0 0 0 0\n"


def hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


def paired(array):
    return np.stack([np.real(array), np.imag(array)], axis=-1).astype(float)


def ipie_arrays(hamiltonian):
    return {"hcore": hamiltonian.one_body, "LXmn": hamiltonian.cholesky_vectors, "e0": hamiltonian.constant}


def dice_arrays(hamiltonian):
    alpha, beta = hamiltonian.electrons
    return {
        "header": [alpha + beta, hamiltonian.orbitals, alpha - beta, hamiltonian.fields],
        "hcore": hamiltonian.one_body.ravel(),
        "hcore_mod": 2 * hamiltonian.one_body.ravel(),
        "chol": hamiltonian.cholesky_vectors.ravel(),
        "energy_core": hamiltonian.constant,
    }


def qmcpack_arrays(hamiltonian, sparse=False, stored=np.asarray):
    matrix = hamiltonian.cholesky_vectors.reshape(hamiltonian.fields, -1).T
    arrays = {
        "Energies": [hamiltonian.constant, 0.0],
        "dims": [0, 0, 0, hamiltonian.orbitals, *hamiltonian.electrons, 0, hamiltonian.fields],
        "hcore": stored(hamiltonian.one_body),
    }
    if sparse:
        blocks = np.array_split(np.argwhere(matrix), 2)
        arrays["Factorized/block_sizes"] = [len(block) for block in blocks]
        for number, block in enumerate(blocks):
            arrays[f"Factorized/index_{number}"] = block.ravel()
            arrays[f"Factorized/vals_{number}"] = stored(matrix[*block.T])
    else:
        arrays["DenseFactorized/L"] = stored(matrix)
    return {f"Hamiltonian/{name}": array for name, array in arrays.items()}


def qmcpack_list(size, coefficients, alpha, beta):
    arrays = {
        "dims": [size, alpha.shape[1], beta.shape[1], 2, len(alpha)],
        "ci_coeffs": paired(coefficients),
        "occs": np.hstack([alpha, beta + size]).ravel(),
        "type": 0,
    }
    return {f"Wavefunction/PHMSD/{name}": array for name, array in arrays.items()}


def qmcpack_orbitals(coefficients, alpha, beta=None):
    count, size, electrons = alpha.shape
    closed = beta is None
    arrays = {
        "dims": [size, electrons, electrons if closed else beta.shape[2], 1 if closed else 2, count],
        "ci_coeffs": paired(coefficients),
    }
    for number, orbitals in enumerate(alpha if closed else itertools.chain(*zip(alpha, beta, strict=True))):
        matrix = scipy.sparse.csr_matrix(orbitals.conj().T)
        parts = (
            [*matrix.shape, matrix.nnz],
            paired(matrix.data),
            matrix.indices,
            matrix.indptr[:-1],
            matrix.indptr[1:],
        )
        names = "dims", "data_", "jdata_", "pointers_begin_", "pointers_end_"
        arrays |= {f"PsiT_{number}/{name}": part for name, part in zip(names, parts, strict=True)}
    return {f"Wavefunction/NOMSD/{name}": array for name, array in arrays.items()}


def dice_list(path, size, coefficients, alpha, beta):
    records = [
        struct.pack("<d", coefficient) + bytes(b"0ab2"[(p in up) + 2 * (p in down)] for p in range(size))
        for coefficient, up, down in zip(coefficients, alpha, beta, strict=True)
    ]
    path.write_bytes(struct.pack("<ii", len(records), size) + b"".join(records))
    return path


def trexio_file(path, size, electrons, *, determinants=None, **values):
    """Written by the trexio package. `values` are named as its `write_` functions are."""
    with trexio.File(str(path), "w", trexio.TREXIO_HDF5) as file:
        counts = {"mo_num": size, "electron_up_num": electrons[0], "electron_dn_num": electrons[1]}
        for name, value in (counts | values).items():
            write = getattr(trexio, f"write_{name}")
            if name.endswith(("eri", "cholesky")):
                where = np.argwhere(value)
                write(file, 0, len(where), where.astype(np.int32).ravel(), value[*where.T])
            else:
                write(file, value)
        if determinants:
            coefficients, *spins = determinants
            words = trexio.get_int64_num(file)
            fields = [
                np.concatenate([trexio.to_bitfield_list(words, string.tolist()) for string in strings])
                for strings in zip(*spins, strict=True)
            ]
            trexio.write_determinant_list(file, 0, len(fields), np.array(fields))
            trexio.write_determinant_coefficient(file, 0, len(fields), coefficients)
    return path


def trexio_hamiltonian(path, hamiltonian, factorized, **more):
    values = {"nucleus_repulsion": hamiltonian.constant, "mo_1e_int_core_hamiltonian": hamiltonian.one_body}
    if factorized:
        values["mo_2e_int_eri_cholesky_num"] = hamiltonian.fields
        values["mo_2e_int_eri_cholesky"] = hamiltonian.cholesky_vectors.transpose(1, 2, 0)
    else:
        values["mo_2e_int_eri"] = eri(hamiltonian).transpose(0, 2, 1, 3)
    return trexio_file(path, hamiltonian.orbitals, hamiltonian.electrons, **values, **more)
