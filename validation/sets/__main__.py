"""python -m validation.sets run | estimate | page"""

from pathlib import Path
from typing import Annotated

import typer

from phaseless.errors import PhaselessError
from validation import page
from validation.sets import definitions, report, store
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
                print(page.row(case, outcome), flush=True)
    raise typer.Exit(1 if unfinished else 0)


@app.command()
def estimate(names: Names = None, files: Files = Path(), energies: Path = store.PATH) -> None:
    """Estimate the core time of the jobs that are not stored yet."""
    stored = Store(energies, files)
    for name, chosen in _chosen(names).items():
        left = [spec for spec in report.jobs(chosen) if stored.lacks(spec)]
        try:
            minutes = [
                report.estimated_seconds([spec for spec in left if spec.trial.is_sampled == sampled], stored)
                / 60
                for sampled in (False, True)
            ]
        except PhaselessError as error:
            print(f"{name}: {error}")
        else:
            print(
                f"{name}: {len(left)} jobs left; core-minutes unsampled {minutes[0]:.0f}, sampled {minutes[1]:.0f}"
            )


@app.command("page")
def write_page() -> None:
    """Bring the tables of docs/sets.md up to date with the stored energies."""
    report.PATH.write_text(
        report.filled(report.PATH.read_text("utf-8"), definitions.sets(), Store()), "utf-8"
    )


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
