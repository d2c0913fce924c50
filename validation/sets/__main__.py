"""python -m validation.sets run | estimate"""

from pathlib import Path
from typing import Annotated

import typer

from phaseless.errors import PhaselessError
from validation.pages import accuracy
from validation.records import Records
from validation.sets import costs, definitions, store
from validation.sets.assembly import Assembly
from validation.sets.store import Store

app = typer.Typer(add_completion=False)

Names = Annotated[list[str] | None, typer.Argument(help="Sets or cases, such as bh76 or w4-11/n2.")]
Files = Annotated[Path, typer.Option(help="The folder of the metals' basis and ECP files.")]


@app.command()
def run(
    names: Names = None,
    files: Files = Path(),
    energies: Path = store.PATH,
    resample: Annotated[bool, typer.Option(help="Repeat the walks that another commit made.")] = False,
) -> None:
    """Run the jobs that are not stored yet, in this process. Run it again to go on."""
    stored, unfinished = Store(energies, files), 0
    for chosen in _chosen(names).values():
        for case in chosen.cases:
            assembly = Assembly(case, chosen.job_error)
            try:
                for spec in assembly.jobs:
                    if stored.lacks(spec, resample):
                        stored.run(spec)
                outcome = assembly.outcome(stored)
                assert outcome is not None
            except PhaselessError as error:
                print(f"{case.name}: {error}", flush=True)
                unfinished += 1
            else:
                print(accuracy.row(case, outcome), flush=True)
    raise typer.Exit(1 if unfinished else 0)


@app.command()
def estimate(
    files: Files = Path(),
    whole: Annotated[bool, typer.Option(help="The papers' whole sets, and the excited states left.")] = False,
) -> None:
    """Estimate the core time of every job, and store it for the manual's list of what has not run."""
    stored, estimates = Store(files=files), Records.of("estimates")
    for name, chosen in (costs.whole_sets() if whole else definitions.sets()).items():
        try:
            seconds = costs.estimated_seconds(chosen, stored)
        except PhaselessError as error:
            print(f"{name}: {error}")
        else:
            total = sum(seconds.values())
            estimates.add(name, {"core_seconds": round(total)} if whole else {"jobs": seconds})
            print(f"{name}: {len(seconds)} jobs, {total / 60:,.0f} core-minutes in all", flush=True)


def _chosen(names: list[str] | None) -> dict[str, definitions.Set]:
    sets = definitions.sets()
    known = {*sets, *(case.name for each in sets.values() for case in each.cases)}
    if unknown := set(names or ()) - known:
        raise typer.BadParameter(f"{min(unknown)!r} is no set and no case; the sets are {', '.join(sets)}")
    wanted = set(names or sets)
    narrowed = {
        name: each._replace(cases=[case for case in each.cases if wanted & {name, case.name}])
        for name, each in sets.items()
    }
    return {name: each for name, each in narrowed.items() if each.cases}


if __name__ == "__main__":
    app()
