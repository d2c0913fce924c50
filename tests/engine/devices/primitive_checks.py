"""What every device must do: each primitive against its plain twin. Import with a `device` fixture."""

import numpy as np
import pytest
import scipy.linalg

from phaseless_engine.devices.circuit import ONE, CircuitBuilder
from phaseless_engine.devices.doubles import Window
from tests.engine.devices import plain

WIDTH = 24


def batch(*shape, seed=0):
    rng = np.random.default_rng([seed, *shape])
    return rng.normal(size=(*shape, WIDTH)) + 1j * rng.normal(size=(*shape, WIDTH))


def assert_close(device, actual, expected, slack=1):
    tolerance = slack * (2e-5 if device.real == np.float32 else 1e-12)
    actual = device.download(actual)
    assert actual.shape == expected.shape
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance * abs(expected).max(initial=1))


class PrimitiveChecks:
    def test_normals(self, device):
        arguments = (0xDEADBEEF, 17), 2**32 + 5, 40, 7, WIDTH
        assert_close(device, device.normals(*arguments), plain.normals(*arguments), slack=20)

    def test_shift_fields(self, device):
        x, bias = batch(9).real, 4 * batch(9, seed=1)
        counts = device.upload(np.ones(WIDTH, np.int32))
        fields, logs = device.shift_fields(device.upload(x), device.upload(bias), 0.02, counts)
        expected_fields, expected_logs, zeroed = plain.shift_fields(x, bias, 0.02)
        assert_close(device, fields, expected_fields)
        assert_close(device, logs, expected_logs)
        assert zeroed.any()
        np.testing.assert_array_equal(device.download(counts) - 1, zeroed)

    @pytest.mark.parametrize("fields", [0, 9, 70])
    def test_field_sums(self, device, fields):
        arguments = *(batch(fields, seed=seed).real for seed in range(3)), batch(fields, seed=3)
        assert_close(device, device.field_sums(*map(device.upload, arguments)), plain.field_sums(*arguments))

    @pytest.mark.parametrize("electrons", [(1,), (2,), (3,), (4,), (5,), (7, 5), (8, 1), (13,), (2, 2)])
    def test_exponential(self, device, electrons):
        packed = 0.1 * batch(40)
        index = np.random.default_rng(0).integers(40, size=(15, 15), dtype=np.int32)
        walkers = [batch(15, count, seed=spin) for spin, count in enumerate(electrons)]
        moved = device.exponential(
            device.upload(packed), device.upload(index), tuple(map(device.upload, walkers)), 5
        )
        for actual, orbitals in zip(moved, walkers, strict=True):
            assert_close(device, actual, plain.exponential(packed, index, orbitals, 5))

    @pytest.mark.parametrize("size", [1, 2, 7])
    def test_invert_pivots(self, device, size):
        matrices = batch(size, size)
        if size > 1:
            matrices[0, 0, ::2] = 0
        for actual, expected in zip(
            device.invert(device.upload(matrices)), plain.invert(matrices), strict=True
        ):
            assert_close(device, actual, expected, slack=5)

    @pytest.mark.parametrize("shape", [(4, 1), (3, 3), (12, 7)])
    def test_thouless(self, device, shape):
        orbitals = batch(*shape)
        for actual, expected in zip(
            device.thouless(device.upload(orbitals)), plain.thouless(orbitals), strict=True
        ):
            assert_close(device, actual, expected, slack=5)

    @pytest.mark.parametrize("transpose", [(False, False), (True, False), (False, True), (True, True)])
    @pytest.mark.parametrize("shape", [(5, 3, 8), (1, 1, 1), (2, 0, 3)])
    def test_multiply(self, device, transpose, shape):
        factors = batch(*shape[:2]), batch(*shape[1:], seed=1)
        given = [
            factor.swapaxes(0, 1) if flip else factor for factor, flip in zip(factors, transpose, strict=True)
        ]
        assert_close(device, device.multiply(*map(device.upload, given), transpose), plain.multiply(*factors))

    @pytest.mark.parametrize("part", [np.real, np.asarray])
    def test_dot(self, device, part):
        left, right = part(batch(9, 11)), part(batch(9, 11, seed=1))
        assert_close(device, device.dot(device.upload(left), device.upload(right)), plain.dot(left, right))

    @pytest.mark.parametrize(("groups", "columns"), [(1, 1), (3, 8)])
    def test_multiply_packed(self, device, groups, columns):
        index = np.random.default_rng(0).integers(20, size=(7, 5), dtype=np.int32)
        arguments = batch(20, groups), index, batch(5, columns)
        actual = device.multiply_packed(*map(device.upload, arguments))
        assert_close(device, actual, plain.multiply_packed(*arguments))

    @pytest.mark.parametrize(("columns", "inactive", "seen"), [(1, 0, 2), (3, 3, 3), (4, 0, 9), (5, 2, 7)])
    def test_triangulate(self, device, columns, inactive, seen):
        orbitals = batch(9, columns)
        if columns > 1:
            orbitals[0, 0, ::2] = 0
        if inactive < columns:
            orbitals[inactive, :, ::3] = 0
        form, factors = map(device.download, device.triangulate(device.upload(orbitals), inactive, seen))
        tolerance = 500 * np.finfo(device.real).eps
        for before, after, factor in zip(
            orbitals.transpose(2, 0, 1), form.transpose(2, 0, 1), factors, strict=True
        ):
            mixing = np.linalg.lstsq(after, before)[0]
            np.testing.assert_allclose(after @ mixing, before, atol=tolerance)
            np.testing.assert_allclose(factor, np.linalg.det(mixing), rtol=tolerance)
            assert not np.triu(after, 1).any()
            np.testing.assert_array_equal(after[:inactive], np.eye(inactive, columns))
            metric = after[:seen, inactive:].conj().T @ after[:seen]
            np.testing.assert_allclose(metric, np.eye(columns)[inactive:], atol=tolerance)

    def test_circuit(self, device):
        rng, builder = np.random.default_rng(0), CircuitBuilder(6)
        known = np.append(ONE, builder.inputs)
        for count, terms in ((5, 12), (40, 90), (2, 1500), (3, 0), (4, 9)):
            left, right = rng.choice(known, (2, terms))
            right[::2] = ONE
            weights = rng.normal(size=terms) * count / max(terms, 1)
            known = np.append(
                known, builder.sums(count, rng.integers(count, size=terms), left, right, weights)
            )
        circuit, inputs = builder.finish(known[::-1]), batch(6)
        assert_close(device, device.circuit(circuit)(device.upload(inputs)), plain.circuit(circuit, inputs))

    @pytest.mark.parametrize("degree", [1, 2])
    def test_circuit_never_divides_by_a_small_pivot(self, device, degree):
        # (x y (1 + z/x) (1 + z/y))^degree
        builder = CircuitBuilder(3, pivots=[0, 2], degree=degree)
        x, z, y = builder.inputs
        brackets = builder.gathered(2, ([0, 1], ONE, ONE, 1.0), ([0, 1], z, builder.reciprocals, 1.0))
        value = builder.sums(1, 0, *builder.sums(2, [0, 1], [x, y], brackets))
        circuit = builder.finish(builder.sums(1, 0, value, value if degree == 2 else ONE))
        x, z, y = inputs = batch(3)
        x[::2], y[:12:3], y[13] = 0, 1e-9, 0.1
        expected = ((x + z) * (y + z))[np.newaxis] ** degree
        assert_close(device, device.circuit(circuit)(device.upload(inputs)), expected)

    @pytest.mark.parametrize(
        ("count", "electrons", "power"), [(1, (1,), 1), (19, (7,), 2), (19, (3, 2), 1), (6, (1, 8), 1)]
    )
    def test_sum_determinants(self, device, count, electrons, power):
        adjoints = [batch(count, n, 15)[..., 0] / 8 for n in electrons]
        walkers, coefficients = [batch(15, n) for n in electrons], batch(count)[:, 0]
        given = ([device.upload(array) for array in arrays] for arrays in (adjoints, walkers))
        overlap, duals = device.sum_determinants(*given, device.upload(coefficients), power)
        expected_overlap, expected_duals = plain.sum_determinants(adjoints, walkers, coefficients, power)
        for actual, expected in zip([overlap, *duals], [expected_overlap, *expected_duals], strict=True):
            assert_close(device, actual, expected, slack=5)

    @pytest.mark.parametrize(
        "sectors", [[(0, [1])], [(1, [4, 2, 4, 3, 1]), (2, [3, 4])], [(3, []), (0, [2, 2])]]
    )
    def test_double_excitations(self, device, sectors):
        rng, windows, walkers = np.random.default_rng(0), [], []
        for inactive, particles_per_hole in sectors:
            n = inactive + len(particles_per_hole)
            vectors = rng.normal(size=(53, n + max(particles_per_hole, default=0), 11))
            windows.append(Window(vectors * (vectors > -0.5), inactive, particles_per_hole))
            walkers.append(plain.thouless(np.eye(11, n)[..., None] + 0.2 * batch(11, n))[0])
        integrals = device.double_excitations(windows)(tuple(map(device.upload, walkers)))
        assert_close(device, integrals, plain.double_excitations(windows, walkers))

    def test_exchange(self, device):
        matrices = batch(5, 4, 4)
        assert_close(device, device.exchange(device.upload(matrices)), plain.exchange(matrices))

    @pytest.mark.parametrize("part", [np.real, np.asarray])
    @pytest.mark.parametrize("layout", ["dense", "blocks", "shuffled", "zero", "empty"])
    def test_linear_map(self, device, layout, part):
        rng = np.random.default_rng(1)
        blocks = scipy.linalg.block_diag(*(rng.normal(size=(60 + k, 50)) for k in range(4)), np.zeros((2, 3)))
        blocks[5] = 0
        matrix = {
            "dense": rng.normal(size=(7, 5)),
            "blocks": blocks,
            "shuffled": rng.permutation(rng.permutation(blocks), axis=1),
            "zero": np.zeros((90, 80)),
            "empty": np.zeros((4, 0)),
        }[layout]
        array = part(batch(matrix.shape[1], 2))
        assert_close(device, device.linear_map(matrix)(device.upload(array)), np.tensordot(matrix, array, 1))
