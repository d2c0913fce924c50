"""The results of estimators as JSON, from samples of their values and a way to average those."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Protocol

import numpy as np

from phaseless.results import Block
from phaseless.statistics.series import Floats

_MATRIX_DECIMALS = 7


class Samples(Protocol):
    """Samples of the K numbers of one estimate."""

    #: (samples, K).
    values: Floats
    #: (K,).
    mean: Floats

    def errors(self, values: Floats) -> tuple[Floats, bool]:
        """The errors of the means of some linear functions of `values`, and whether they are reliable."""


def present(
    name: str, mixed: Samples, trial: Floats | None, back_propagated: Samples | None = None
) -> dict[str, dict[str, Any]]:
    """An estimator's results by name. With several estimates, the last of them is also at the top."""
    estimates = {"mixed": _Estimate(mixed, mixed.mean)}
    if trial is not None:
        # Lee, Pham and Reichman, Eq. 11.
        estimates["extrapolated"] = _Estimate(mixed, 2 * mixed.mean - trial, 2)
    if back_propagated is not None:
        estimates["back_propagated"] = _Estimate(back_propagated, back_propagated.mean)
    results = {}
    for title, view in _VIEWS.get(name, {name: _Estimate.numbers}).items():
        each = {kind: {"estimator": kind, **view(estimate)} for kind, estimate in estimates.items()}
        *_, best = each.values()
        results[title] = best | each if len(each) > 1 else best
    return results


def trial_values(name: str, blocks: Iterable[Block]) -> Floats | None:
    """The trial's own value of an estimator, which a stream's first block holds."""
    key = f"{name}/trial"
    return next((np.array(block.values[key]) for block in blocks if key in block.values), None)


class _Estimate:
    """A mean that fluctuates `factor` times as much as that of its samples."""

    def __init__(self, samples: Samples, mean: Floats, factor: float = 1) -> None:
        self._samples, self._mean, self._factor = samples, mean, factor

    def numbers(self) -> dict[str, Any]:
        errors, reliable = self._errors(self._samples.values)
        return _entry(self._mean.squeeze(), errors.squeeze(), reliable)

    def matrix(self) -> dict[str, Any]:
        errors, reliable = self._errors(self._samples.values)
        mean, errors = (_unpacked(part).round(_MATRIX_DECIMALS) + 0.0 for part in (self._mean, errors))
        return _entry(mean, errors, reliable)

    def eigenvalues(self) -> dict[str, Any]:
        """Largest first. To first order each varies as the matrix does along its eigenvector."""
        eigenvalues, vectors = np.linalg.eigh(_unpacked(self._mean))
        rows, columns = np.tril_indices(len(vectors))
        projectors = vectors[rows] * vectors[columns] * np.where(rows == columns, 1, 2)[:, np.newaxis]
        errors, reliable = self._errors(self._samples.values @ projectors)
        return _entry(eigenvalues[::-1], errors[::-1], reliable)

    def _errors(self, values: Floats) -> tuple[Floats, bool]:
        errors, reliable = self._samples.errors(values)
        return self._factor * errors, reliable


_VIEWS: Mapping[str, Mapping[str, Callable[[_Estimate], dict[str, Any]]]] = {
    "density_matrix": {"density_matrix": _Estimate.matrix, "natural_occupations": _Estimate.eigenvalues}
}


def _entry(mean: Floats, errors: Floats, reliable: bool) -> dict[str, Any]:
    return {"mean": mean.tolist(), "error": errors.tolist(), "reliable": reliable}


def _unpacked(triangle: Floats) -> Floats:
    size = math.isqrt(2 * len(triangle))
    matrix = np.empty((size, size))
    rows, columns = np.tril_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = triangle
    return matrix
