"""The tables of `benchmarks.large_molecules`."""

import math

from phaseless.results import Estimate
from validation.pages.markdown import NOT_RUN, origin, rounded, table
from validation.pages.measured import exponent
from validation.pages.stored import Stored

CLUSTERS = (2, 3, 4, 5, 6, 8)
JOBS = {
    "hexamer": "Water hexamer, fragments",
    "hexamer-whole": "Water hexamer, whole",
    "hexane": "Hexane, fragments",
    "hexane-whole": "Hexane, whole",
    "ethene": "Ethene, natural orbitals",
    "ethene-whole": "Ethene, whole",
    "sugar": "C₆H₁₂O₆, fragments",
    "water20": "(H₂O)₂₀, fragments, 20 blocks each",
}
# Hartree. Unpublished runs of Yichi Zhang with trot on the whole molecule: github.com/zh-yichi/isol24_dataset.
_SUGARS_CORRELATION = Estimate(mean=-685.4831492 + 683.39579005, error=0.00058357)


def truncation(stored: Stored) -> str:
    results, lines, used = stored.benchmark("large_molecules"), [], []
    for name in ("hexamer", "hexane", "ethene", "sugar"):
        cut, whole = results.get(name), results.get(f"{name}-whole")
        lines.append({"Job": JOBS[name], "Energy": NOT_RUN, "Less the whole molecule's / mEh": NOT_RUN})
        if cut is None:
            continue
        used += [cut, whole] if whole else [cut]
        energy, uncut = Estimate(**cut["energy"]), Estimate(**whole["energy"]) if whole else None
        if name == "sugar":
            uncut = Estimate(
                mean=cut["mean_field_energy"] + _SUGARS_CORRELATION.mean, error=_SUGARS_CORRELATION.error
            )
        if uncut:
            apart = Estimate(
                mean=1e3 * (energy.mean - uncut.mean), error=1e3 * math.hypot(energy.error, uncut.error)
            )
            lines[-1]["Less the whole molecule's / mEh"] = str(apart)
        lines[-1] |= {
            "Energy": str(energy),
            "Make-up / mEh": f"{1e3 * cut['virtual_correction']:.1f}",
            "Stated bias / mEh": "" if cut["bias"] is None else f"{1e3 * cut['bias']:.1f}",
        }
    return table(lines) + origin(used)


def jobs(stored: Stored) -> str:
    results = stored.benchmark("large_molecules")

    def cells(name: str) -> dict[str, str]:
        if (job := results.get(name)) is None:
            return {"Core-seconds": NOT_RUN}
        return {
            "Orbitals": " to ".join(map(str, sorted({min(job["orbitals"]), max(job["orbitals"])}))),
            "Error bar / mEh": f"{1e3 * job['energy']['error']:.2f}" if job["energy"] else "",
            "Core-seconds": rounded(job["core_seconds"]),
            "Of which preparation": rounded(job["prepare_seconds"]),
            "Peak GB": f"{job['peak_bytes'] / 1e9:.1f}",
        }

    lines = [{"Job": title, **cells(name)} for name, title in JOBS.items()]
    return table(lines) + origin(results[name] for name in JOBS if name in results)


def clusters(stored: Stored) -> str:
    results = stored.benchmark("large_molecules")
    fragments, triples = (
        {n: results[name] for n in CLUSTERS if (name := f"water{n}{suffix}") in results}
        for suffix in ("", "-triples")
    )
    lines = [
        {"Molecules": "Distinct fragments"}
        | {str(n): str(len(job["orbitals"])) for n, job in fragments.items()}
    ]
    for title, found in (("Phaseless, core-seconds", fragments), ("PySCF's CCSD(T), core-seconds", triples)):
        times = {n: job["core_seconds"] for n, job in found.items()}
        cells = {str(n): rounded(times.get(n)) for n in CLUSTERS}
        lines.append({"Molecules": title, **cells, "Exponent": exponent(times)})
    both = sorted(fragments.keys() & triples.keys())
    dearer = [n for n in both if fragments[n]["core_seconds"] >= triples[n]["core_seconds"]]
    cheaper = [n for n in both if n > max(dearer, default=0)]
    crossing = (
        f"Fragments are cheaper than CCSD(T) from {cheaper[0]} molecules on."
        if cheaper
        else "CCSD(T) is the cheaper for the largest cluster that both have run."
    )
    return f"{table(lines)}{origin([*fragments.values(), *triples.values()])}\n{crossing}\n"
