"""What follows from the results of `benchmarks.whole_jobs`: the default job's mean, and the peers' projected times.

A peer's job would take hours, so its time is projected: the steps that it needs, times its measured time for a step at
its own defaults. The steps follow from the variance of our walk with the same trial and no control variates. The peer
is charged nothing for its preparation, its equilibration or a reliable error bar.
"""

import math
from collections.abc import Mapping
from statistics import fmean
from typing import NamedTuple

from phaseless.results import Estimate
from validation.records import Record

TARGETS = {"N2": 3e-4, "H2O2": 3e-4, "water trimer": 1e-3, "benzene": 1e-3}
HEAT_TARGET = 1.5e-4
SEEDS = 3  # of the default job, whose length varies the most

_PEERS_TIMESTEP = 0.005  # the default of both


class Comparison(NamedTuple):
    """Of one system. Times are core-seconds, and whatever has not run is None."""

    default: float | None
    preparation: float | None
    energy: Estimate | None
    release: float | None
    release_energy: Estimate | None
    triples: float | None
    trot: float | None
    ipie: float | None


def default_jobs(results: Mapping[str, Record], system: str) -> dict[str, Record]:
    """All its seeds, or none while some have yet to run."""
    names = [f"{system}/default/{seed}" for seed in range(1, SEEDS + 1)]
    return {name: results[name] for name in names} if all(name in results for name in names) else {}


def comparison(results: Mapping[str, Record], system: str) -> Comparison:
    ours = default_jobs(results, system).values()
    release, triples = results.get(f"{system}/release"), results.get(f"{system}/triples")

    def mean(key: str) -> float:
        return fmean(job[key] for job in ours)

    def projected(peer: str, like: str) -> float | None:
        step, walk = results.get(f"{system}/{peer}"), results.get(f"{system}/{like}")
        if step is None or walk is None:
            return None
        walker_steps = walk["raw_variance"] / TARGETS[system] ** 2 / _PEERS_TIMESTEP
        return float(walker_steps * step["microseconds"] / 1e6)

    return Comparison(
        default=mean("seconds") if ours else None,
        preparation=mean("preparation") if ours else None,
        energy=Estimate(mean=mean("energy"), error=math.hypot(*(job["error"] for job in ours)) / SEEDS)
        if ours
        else None,
        release=release["seconds"] if release else None,
        release_energy=Estimate(mean=release["energy"], error=release["error"]) if release else None,
        triples=triples["core_seconds"] if triples else None,
        trot=projected("trot", "release"),
        ipie=projected("ipie", "rhf"),
    )
