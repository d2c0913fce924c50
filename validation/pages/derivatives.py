"""The table of `benchmarks.correlated`."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from phaseless.results import Estimate
from validation.pages.markdown import NOT_RUN, origin, table
from validation.pages.stored import Stored
from validation.records import Record

CASES = (
    "gradient-LiH", "gradient-BH", "gradient-OH", "gradient-H2O", "HF", "optimization-H2O", "dipole-NH3", "dimer",
)  # fmt: skip

_COLUMNS = ("Quantity", "Phaseless", "Beside it", "Core-seconds")
_METHODS = {"fci": "Full CI", "ccsd(t)": "CCSD(T)"}


def derivatives(stored: Stored) -> str:
    results, lines = stored.benchmark("correlated"), []
    for name in CASES:
        if "rows" in results[name]:
            lines += results[name]["rows"]
        else:
            lines += [dict(zip(_COLUMNS, cells, strict=True)) for cells in _rows(name, results)]
    return table(lines) + origin(results[name] for name in CASES)


def scatter(stored: Stored) -> str:
    results = stored.benchmark("correlated")
    cases = {name: results[f"scatter-{name.lower()}"] for name in ("Gradient", "Interaction")}
    lines = [
        {
            "Quantity": name,
            "Scatter over the RMS error bar": f"{result['over the root-mean-square error bar']:.2f}",
            "Runs beyond one error bar": str(result["beyond one and two error bars"][0]),
            "Beyond two": str(result["beyond one and two error bars"][1]),
        }
        for name, result in cases.items()
    ]
    return table(lines) + origin(cases.values())


def _rows(name: str, results: Mapping[str, Record]) -> Iterator[tuple[str, str, str, str]]:
    result, molecule = results[name], name.rpartition("-")[2]
    seconds = f"{result.get('seconds', 0):.0f}"

    def reference(key: str, decimals: int, scale: float = 1) -> str:
        found = results.get(f"reference-{molecule}")
        return f"{abs(scale * found[key]):.{decimals}f}" if found else NOT_RUN

    if name.startswith("gradient"):
        ours, others = _component(result["gradient"], _largest(result["gradient"]), 2, 1e3)
        exact = f"Full CI {reference('gradient on H', 2, 1e3)}, " if molecule == "OH" else ""
        yield f"Gradient of {molecule}", ours, exact + others, seconds
    elif name == "HF":
        (length,) = result["structure"].values()
        first, second = (f"{result[part]['seconds']:.0f}" for part in ("optimization", "vibration"))
        yield "Length of HF, Å", _component(length, 0)[0], f"Full CI {reference('length', 5)}", first
        exact = f"Full CI {reference('frequency', 1)}, at its own length"
        yield "Frequency of HF at that length, cm⁻¹", _component(result["frequencies"], 0)[0], exact, second
    elif name == "optimization-H2O":
        length, *_, angle = sorted(result["structure"].values(), key=lambda each: each["mean"])
        ours = f"{_component(length, 0)[0]} Å, {_component(angle, 0)[0]}°"
        exact = f"CCSDT {reference('length', 5)} Å, {reference('angle', 2)}°"
        yield "Water optimized from 0.05 Å off", ours, exact, seconds
    elif name == "dipole-NH3":
        yield "Dipole of ammonia, atomic units", *_component(result["dipole"], 2, 4), seconds
        for direction, place in (("across", 0), ("along", 8)):
            cells = _component(result["polarizability"], place, 3)
            yield f"Its polarizability {direction} the axis", *cells, "the same run"
    else:
        others = ", ".join(
            f"{_METHODS[key]} {value:.2f}" for key, value in result["compare"].items() if key in _METHODS
        )
        title = "Interaction of the water dimer to 0.05 kcal/mol, with counterpoise"
        yield title, str(Estimate(**result["kcal/mol"])), others, seconds


def _largest(quantity: Mapping[str, Any]) -> int:
    return int(np.abs(quantity["mean"]).argmax())


def _component(
    quantity: Mapping[str, Any], place: int, decimals: int = 0, scale: float = 1
) -> tuple[str, str]:
    """The size of one element of a vector or a matrix: ours, and the compared methods'."""

    def element(values: Any) -> float:
        return abs(scale * float(np.ravel(values)[place]))

    others = (
        f"{_METHODS[key]} {element(values):.{decimals}f}"
        for key, values in quantity["compare"].items()
        if key in _METHODS
    )
    return str(Estimate(mean=element(quantity["mean"]), error=element(quantity["error"]))), ", ".join(others)
