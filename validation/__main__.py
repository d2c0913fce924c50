"""python -m validation run | page | take | specs"""

import json
from pathlib import Path
from typing import Annotated

import typer

from phaseless import Client
from validation import case, cases, records, running
from validation.pages import accuracy

app = typer.Typer(add_completion=False)


@app.command()
def run(
    names: Annotated[list[str] | None, typer.Argument(help="Starts of names, such as heat/cisd.")] = None,
    files: Annotated[Path, typer.Option(help="The folder of the metals' basis and ECP files.")] = Path(),
    results: Path = case.RESULTS,
) -> None:
    """Run cases on the server at PHASELESS_URL, or else on this machine. Run it again to go on."""
    suite = cases.suite()
    if unknown := [name for name in names or () if not any(each.name.startswith(name) for each in suite)]:
        tables = dict.fromkeys(each.name.rpartition("/")[0] for each in suite)
        raise typer.BadParameter(f"no case starts with {unknown[0]!r}; try {', '.join(tables)}")
    chosen, unfinished = [each for each in suite if each.name.startswith(tuple(names or [""]))], 0
    with Client() as client:
        for each, outcome in running.run(client, chosen, files):
            if isinstance(outcome, str):
                unfinished += 1
                print(f"{each.name}: {outcome}", flush=True)
            else:
                case.record(results, each.name, outcome)
                print(accuracy.row(each, outcome), flush=True)
    raise typer.Exit(1 if unfinished else 0)


@app.command("page")
def write_page() -> None:
    """Rewrite the generated tables and plots of the manual and the README from the stored results."""
    from validation import pages

    pages.write()


@app.command()
def take(folder: Path) -> None:
    """Take over the results that the benchmarks stored in another folder. Other cases keep theirs."""
    for path in folder.glob("*.json"):
        measured = {
            name: record for name, record in records.read(path).items() if not record.get("published")
        }
        records.Records(records.FOLDER / path.name).merge(measured)


@app.command()
def specs(folder: Path) -> None:
    """Write a spec for every case, and under not-run/ for those that are too large for the suite."""
    for place, chosen in ((folder, cases.suite()), (folder / "not-run", cases.too_large())):
        for each in chosen:
            path = place / f"{each.name}.json"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(json.dumps(each.submission(), indent=2) + "\n", "utf-8")


if __name__ == "__main__":
    app()
