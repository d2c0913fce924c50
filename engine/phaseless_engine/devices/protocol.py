"""What a device supplies: the few batched primitives that the method is written in.

Walkers come last. A batch of W matrices is a C-contiguous complex array (rows, columns, W), so that a
contraction with a fixed real matrix is one real GEMM over all walkers, and a per-walker operation is a vector
instruction across walkers. W is a multiple of `WALKER_MULTIPLE`. Matrices have the device's precision; a
result with one number per walker is always double.

Besides the primitives, the method uses only those array operations that NumPy and CuPy share, through `xp`.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from types import ModuleType
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from phaseless_engine.devices.circuit import Circuit
from phaseless_engine.devices.doubles import Window
from phaseless_engine.model.arrays import Array, Real

WALKER_MULTIPLE = 8

#: One (M, N, W) array of orbitals per spin sector. Restricted walkers have one sector that stands for both
#: spins; so have walkers with no beta electrons.
Walkers: TypeAlias = tuple[Array, ...]

#: A fixed real matrix (R, K), applied to the first axis of a real or complex array: (K, ..., W) → (R, ..., W).
LinearMap: TypeAlias = Callable[[Array], Array]

#: A force-bias component of larger modulus becomes zero (Sukurma et al.'s large-time-step algorithm).
FORCE_BIAS_LIMIT = 1.0


class Device(Protocol):
    """Array storage and primitives of one kind of hardware, at one precision."""

    xp: ModuleType
    real: np.dtype[Any]
    complex: np.dtype[Any]
    description: str

    def upload(self, array: ArrayLike, dtype: DTypeLike | None = None) -> Array:
        """A contiguous copy on the device. Floating-point data takes the device's precision by default."""

    def download(self, array: Array) -> NDArray[Any]:
        """The array on the host. This waits for the device, so it has no place inside a step."""

    def working(self) -> AbstractContextManager[object]:
        """The context that all computing happens in."""

    def batch_width(self, bytes_per_walker: int) -> int:
        """How many walkers to move at once, given the working memory that each needs."""

    def linear_map(self, matrix: Real) -> LinearMap:
        """Keep a fixed matrix on the device. Blocks of zeros, as symmetry leaves them, cost nothing."""

    def normals(self, key: tuple[int, int], step: int, first_walker: int, fields: int, width: int) -> Array:
        """Standard normal numbers, (X, W), real.

        Each is a pure function of (key, step, field, walker): Philox4x32-10 on the counter (walker,
        field // 4, low and high word of step), then Box–Muller on each pair of words.
        """

    def shift_fields(
        self, normals: Array, force_bias: Array, timestep: float, zeroed: Array
    ) -> tuple[Array, Array]:
        """The fields i√τ (x − f), (X, W), and the log importance Σ (x f − f²/2), (W,), for f = −i√τ force_bias.

        Components of f beyond `FORCE_BIAS_LIMIT` become zero, and are counted in `zeroed`, (W,) int32.
        """

    def field_sums(self, normals: Array, first: Array, second: Array, force_bias: Array) -> Array:
        """Σ x × first, Σ x × second, Σ x Im b, Σ (Re b)² and Σ (Im b)² over the fields, (5, W).

        All four are (X, W). Only the force bias b is complex.
        """

    def exponential(self, packed: Array, index: Array, walkers: Walkers, order: int) -> Walkers:
        """exp(A) φ by its Taylor series to `order`, with A_pq = packed[index[p, q]]. May overwrite `walkers`.

        `packed` is (P, W) and `index` is (M, M), int32.
        """

    def thouless(self, orbitals: Array) -> tuple[Array, Array]:
        """φ O⁻¹ = [1; Z], (M, N, W), and det O, (W,), for O the first N rows of φ. May overwrite `orbitals`."""

    def triangulate(self, orbitals: Array, inactive: int, seen: int) -> tuple[Array, Array]:
        """φ T, (M, N, W), and 1 / det T, (W,), for a T that needs no overlap with a reference. May overwrite φ.

        The first N rows of φ T are lower triangular, and the first `inactive` of them are rows of the identity.
        Within the first `seen` rows, each column after the inactive ones has length 1 and is orthogonal to all
        the others. The diagonal may hold zeros; its phases are the device's choice.
        """

    def circuit(self, circuit: Circuit) -> Callable[[Array], Array]:
        """Keep a circuit on the device. It maps complex inputs, (inputs, W), to its outputs, (outputs, W)."""

    def double_excitations(self, windows: Sequence[Window]) -> Callable[[Walkers], Array]:
        """Keep a window for each sector. Maps walkers [1; Z] to the integrals of `devices.doubles`, (E, E, W)."""

    def invert(self, matrices: Array) -> tuple[Array, Array]:
        """Inverses, (N, N, W), and determinants, (W,), with pivoting. A singular matrix gives non-finite values."""

    def multiply(self, left: Array, right: Array, transpose: Sequence[bool] = (False, False)) -> Array:
        """Each walker's matrix product, (I, K, W) × (K, J, W) → (I, J, W), after transposing as asked."""

    def multiply_packed(self, packed: Array, index: Array, right: Array) -> Array:
        """A_g × right, (I, J, G, W), for each walker's G matrices A_g[i, k] = packed[index[i, k], g].

        `packed` is (P, G, W), `index` is (I, K), int32, and `right` is (K, J, W).
        """

    def sum_determinants(
        self, adjoints: Sequence[Array], walkers: Sequence[Array], coefficients: Array, power: int
    ) -> tuple[Array, list[Array]]:
        """Σ_d w_d, (W,), and for each spin Σ_d w_d B_dᵀ (B_d φ)⁻ᵀ, (M, N, W), where w_d = c_d Π det(B_d φ)^power.

        Each of one or two spins has its adjoint determinants B, (D, N, M) with N > 0, and walkers φ. The
        coefficients c are (D,).
        """

    def dot(self, left: Array, right: Array) -> Array:
        """Σ left × right over all axes but the last, unconjugated, (W,). Both are real or both complex."""

    def exchange(self, matrices: Array) -> Array:
        """Σ_g tr(A_g A_g), (W,), for A of shape (G, N, N, W)."""
