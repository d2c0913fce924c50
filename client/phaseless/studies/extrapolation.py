"""Limits. Each fit is linear in the noisy energies, so that it comes to one weight for each."""

import math
from collections.abc import Sequence

import numpy as np


def intercept_weights(x: Sequence[float], powers: Sequence[float] = (1,)) -> list[float]:
    """Weights w for which Σ wᵢEᵢ is the least-squares fit of E₀ + Σₚ aₚxᵖ, at x = 0.

    The fit is not weighted by the errors. Then the weights do not depend on the noise, and the errors can
    be chosen to suit them. With too few distinct x, the highest powers are left out.
    """
    scaled = np.asarray(x, dtype=float) / (max(x) or 1.0)
    usable = sorted(powers)[: len(set(scaled.round(9).tolist())) - 1]
    design = np.column_stack([scaled**power for power in (0, *usable)])
    return [float(weight) for weight in np.linalg.pinv(design)[0]]


def misfit(x: Sequence[float], y: Sequence[float], errors: Sequence[float], powers: Sequence[float]) -> float:
    """How badly the form fits: the excess of χ² over its mean, in standard deviations of χ²."""
    freedom = len(x) - len(powers) - 1
    if freedom < 1 or min(errors) <= 0 or max(x) == 0:
        return 0.0
    scaled, sigma = np.asarray(x) / max(x), np.asarray(errors)
    design = np.column_stack([scaled**power / sigma for power in (0, *powers)])
    values = (np.asarray(y) - y[0]) / sigma
    residuals = values - design @ np.linalg.lstsq(design, values)[0]
    return float(residuals @ residuals - freedom) / math.sqrt(2 * freedom)


def exponential_limit(cardinals: Sequence[float], energies: Sequence[float]) -> float | None:
    """E∞ of E∞ + b·exp(−cn) through the three largest bases; None if the energies do not converge so."""
    (n1, e1), (n2, e2), (n3, e3) = sorted(zip(cardinals, energies, strict=True))[-3:]

    def ratio(rate: float) -> float:
        """(e₂ − e₃) / (e₁ − e₂), which falls as the rate c grows."""
        return -math.expm1(-rate * (n3 - n2)) / math.expm1(rate * (n2 - n1))

    # Slower than this, the limit would lie several last steps beyond the largest basis.
    slow, fast = 0.3, 20.0
    if e1 == e2 or not ratio(fast) < (observed := (e2 - e3) / (e1 - e2)) < ratio(slow):
        return None
    for _ in range(60):
        middle = (slow + fast) / 2
        slow, fast = (middle, fast) if ratio(middle) > observed else (slow, middle)
    return e3 - (e2 - e3) / math.expm1(slow * (n3 - n2))
