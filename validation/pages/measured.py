"""The tables of the benchmarks that need little arithmetic."""

import math
from collections.abc import Mapping
from statistics import linear_regression

from validation.pages.markdown import NOT_RUN, origin, rounded, table
from validation.pages.stored import Stored

COVERAGE = {
    "H2O, default": "Water in cc-pVDZ, default trial, to 1 mEh",
    "H2O/6-31G, coupled cluster": "Water in 6-31G, coupled cluster, to 0.2 mEh",
    "H2O/6-31G": "Water in 6-31G, RHF, to 0.4 mEh",
    "H10/STO-6G": "H₁₀ in STO-6G, UHF, to 1.5 mEh",
    "H4/STO-6G": "H₄ in STO-6G, RHF, to 0.3 mEh",
}


def rows(stored: Stored, name: str) -> str:
    """Of a benchmark that stores its table cell by cell."""
    records = stored.benchmark(name).values()
    return table([row for record in records for row in record["rows"]]) + origin(records)


def coverage(stored: Stored) -> str:
    results = stored.benchmark("coverage")

    def cells(name: str) -> dict[str, str]:
        if name not in results:
            return {"Within one error bar": NOT_RUN}
        one, two = results[name]["within"]
        offset = f"{results[name]['offset']:+z.1f}"
        return {
            "Within one error bar": f"{one:.0%}",
            "Within two": f"{two:.0%}",
            "Mean offset, in error bars": offset,
        }

    return table([{"Job": COVERAGE.get(name, name), **cells(name)} for name in COVERAGE | results]) + origin(
        results.values()
    )


def first_command(stored: Stored) -> str:
    results = stored.benchmark("first_command")

    def cells(state: str) -> dict[str, str]:
        release, ours = results[f"{state}/release"], results[f"{state}/this version"]
        return {
            "Release 0.1": f"{release['wall']:.1f}",
            "This version": f"{ours['wall']:.1f}",
            "Share of the release's": f"{ours['wall'] / release['wall']:.2f}",
            "Until the job is submitted": f"{ours['submitted']:.1f}",
            "Until its first block": f"{ours['first_block']:.1f}",
        }

    states = {"new": "New, with no compiled kernel", "warm": "Warm"}
    return table([{"Machine": title, **cells(state)} for state, title in states.items()]) + origin(
        results.values()
    )


def local_energy(stored: Stored) -> str:
    chains = sorted(stored.benchmark("local_energy").values(), key=lambda chain: chain["atoms"])
    if not chains:
        return "This benchmark has not run.\n"
    ways = {"Exact / µs": "exact", "Sampled / µs": "sampled"}
    lines = [
        {"Atoms": str(chain["atoms"]), "Orbitals": str(chain["orbitals"])}
        | {column: rounded(chain[way]) for column, way in ways.items()}
        for chain in chains
    ]
    powers = {
        column: exponent({chain["atoms"]: chain[way] for chain in chains}) for column, way in ways.items()
    }
    return table([*lines, {"Atoms": "Exponent", **powers}]) + origin(chains)


def exponent(times: Mapping[int, float]) -> str:
    """Of the power of the size that fits the times best."""
    if len(times) < 2:
        return ""
    return f"{linear_regression(list(map(math.log, times)), list(map(math.log, times.values()))).slope:.2f}"
