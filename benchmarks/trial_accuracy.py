"""The error and the cost of a trial on systems with near-exact published energies.

python -m benchmarks.trial_accuracy heat --trial cisd --error 2e-4
python -m benchmarks.trial_accuracy atoms --trial noci --epsilon 1e-6 --error 1e-4
python -m benchmarks.trial_accuracy O2 --trial noci --epsilon 1e-5 --seed 1 --error 5e-4

Everything is kept in --folder. A run that is interrupted, or repeated with a smaller --error, goes on from there.
Times are CPU seconds on one core.
"""

import argparse
import json
import math
import time
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.runs import print_header, print_row
from benchmarks.trial_references import ATOMS, HEAT, STRETCHED
from phaseless.results import Block
from phaseless.spec import parse_spec
from phaseless.statistics import analyse
from phaseless_engine.chemistry import prepare
from phaseless_engine.method.stream import Stream
from phaseless_engine.monitor import Silent
from phaseless_engine.prepared import Prepared

SETS = {"heat": HEAT, "atoms": ATOMS, "stretched": STRETCHED}
CASES = HEAT | ATOMS | STRETCHED
WALKERS = 160  # few, so that a run soon has the independent samples that a reliable error needs
SLICE_SECONDS = 2


class FileMonitor(Silent):
    """Keeps a preparation's checkpoint in a file, and the time spent up to it."""

    def __init__(self, folder):
        self._state, self._clock = folder / "preparation.checkpoint", folder / "preparation.seconds"
        self._start = time.process_time() - (float(self._clock.read_text()) if self._clock.exists() else 0)

    def save(self, state):
        self._state.with_suffix(".new").write_bytes(state)
        self._state.with_suffix(".new").replace(self._state)
        self.note_time()

    def restore(self):
        return self._state.read_bytes() if self._state.exists() else None

    def note_time(self):
        self._clock.write_text(str(time.process_time() - self._start))


def job(case, trial, **sampling):
    molecule = {"geometry": case.geometry, "unit": "bohr", "multiplicity": case.multiplicity}
    return parse_spec({"molecule": molecule, "basis": "cc-pvdz", "trial": trial, "sampling": sampling})


def prepared_in(folder, spec):
    """The prepared input, and the seconds that it took."""
    folder.mkdir(parents=True, exist_ok=True)
    if not (path := folder / "prepared.h5").exists():
        monitor = FileMonitor(folder)
        prepare(spec, Path, monitor).save(folder / "prepared.new")
        monitor.note_time()
        (folder / "prepared.new").replace(path)
    return Prepared.load(path), float((folder / "preparation.seconds").read_text())


def sample_in(folder, prepared, spec, most_seconds):
    """The analysis once the target error is reached or the time is spent, and the seconds of sampling."""
    log = folder / "blocks.jsonl"
    records = [json.loads(line) for line in log.read_text().splitlines()] if log.exists() else []

    def standing():
        blocks = {record["block"]["index"]: Block(**record["block"]) for record in records}
        analysis, seconds = analyse(blocks.values(), spec), sum(record["seconds"] for record in records)
        return analysis, seconds, analysis.reached(spec.sampling.target_error) or seconds >= most_seconds

    analysis, seconds, finished = standing()
    if finished:
        return analysis, seconds
    with Stream(prepared, spec.sampling) as stream:
        if (checkpoint := folder / "stream.checkpoint").exists():
            stream.restore(checkpoint)
        while not finished:
            fresh = []
            while sum(record["seconds"] for record in fresh) < max(SLICE_SECONDS, seconds / 30):
                start = time.process_time()
                fresh.append(
                    {"block": stream.next_block().model_dump(), "seconds": time.process_time() - start}
                )
            with log.open("a") as file:
                file.writelines(json.dumps(record) + "\n" for record in fresh)
            stream.save(checkpoint)
            records += fresh
            analysis, seconds, finished = standing()
    return analysis, seconds


def millihartree(difference, error):
    return f"{1e3 * difference:+.2f}({1e5 * error:.0f})"


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("systems", nargs="+", choices=[*SETS, *CASES])
    parser.add_argument("--trial", dest="kind", default="cisd")
    parser.add_argument("--reference")
    parser.add_argument("--epsilon", type=float)
    parser.add_argument("--seed", type=int, help="of the NOCI selection")
    parser.add_argument("--error", type=float, default=2e-4, help="the target, in hartree")
    parser.add_argument("--seconds", type=float, default=math.inf, help="the most sampling for one system")
    parser.add_argument("--folder", type=Path, default=Path("build/trial_accuracy"))
    options = parser.parse_args()
    threadpool_limits(1)
    trial = {
        key: value
        for key in ("kind", "reference", "epsilon", "seed")
        if (value := vars(options)[key]) is not None
    }

    print_header(
        "System",
        "Determinants",
        "Error / mEh",
        "Published, HF",
        "Published, CISD",
        "Prepare / s",
        "Sample / s",
        "Reliable",
    )
    errors, determinants = [], []
    for name in (name for given in options.systems for name in SETS.get(given, [given])):
        case, folder = CASES[name], options.folder / "-".join(map(str, [name, *trial.values()]))
        spec = job(case, trial, target_error=options.error, walkers=WALKERS, seed=100 + (options.seed or 0))
        prepared, preparing = prepared_in(folder, spec)
        analysis, sampling = sample_in(folder, prepared, spec, options.seconds)
        if (energy := analysis.energy) is None:
            continue
        errors.append(energy.mean - case.exact)
        determinants.append(prepared.summary.system.determinants)
        results = (energy.mean, energy.error), case.hartree_fock, case.cisd
        cells = (millihartree(mean - case.exact, error) for mean, error in results)
        print_row(name, determinants[-1], *cells, f"{preparing:.0f}", f"{sampling:.0f}", energy.reliable)
    if errors:
        rms = math.sqrt(sum(error**2 for error in errors) / len(errors))
        print(
            f"\nRMS error {1e3 * rms:.2f} mEh with {sum(determinants) / len(errors):.0f} determinants on average"
        )


if __name__ == "__main__":
    main()
