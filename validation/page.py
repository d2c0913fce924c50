"""The tables of docs/validation.md. Each stands between two comments, of which the first names its cases."""

import math
import re
from pathlib import Path

from phaseless.results import Estimate
from validation.case import Case, Outcome, separation

PATH = Path(__file__).parent.parent / "docs/validation.md"

_TABLE = re.compile(r"(<!-- cases: (\S+) -->\n).*?(<!-- end -->)", re.DOTALL)


def filled(text: str, cases: list[Case], outcomes: dict[str, Outcome]) -> str:
    def table(match: re.Match[str]) -> str:
        chosen = [case for case in cases if case.name.rpartition("/")[0] == match[2]]
        return match[1] + _table(chosen, outcomes) + match[3]

    return _TABLE.sub(table, text)


def row(case: Case, outcome: Outcome) -> str:
    """For a terminal."""
    _, *cells = _cells(case, outcome).items()
    return f"{case.name}: " + ", ".join(f"{key} {cell}" for key, cell in cells if cell)


def _table(cases: list[Case], outcomes: dict[str, Outcome]) -> str:
    rows = [_cells(case, outcomes.get(case.name)) for case in cases]
    columns = [key for key in rows[0] if any(cells[key] for cells in rows)]
    lines = [columns, ["---"] * len(columns), *([cells[key] for key in columns] for cells in rows)]
    text = "".join(f"| {' | '.join(line)} |\n" for line in lines)
    if len(cases) > 6 and all(case.name in outcomes for case in cases):
        errors = [outcomes[case.name].value.mean - case.exact.mean for case in cases if case.exact]
        scale, unit = (1e3, "mEh") if cases[0].unit == "hartree" else (1, cases[0].unit)
        text += (
            f"\nThe RMS error is {scale * math.sqrt(sum(e**2 for e in errors) / len(errors)):.2f} {unit}.\n"
        )
    return text


def _cells(case: Case, outcome: Outcome | None) -> dict[str, str]:
    ours, published, exact = outcome.value if outcome else None, case.published, case.exact
    scale, unit = (1e3, "mEh") if case.unit == "hartree" else (1, case.unit)
    listed = outcome.determinants if outcome else None
    return {
        "Case": case.name.rpartition("/")[2],
        "Determinants": str(listed) if listed and listed > 1 else "",
        "Phaseless": _shown(ours) + ("" if ours.reliable else "?") if ours else "not run",
        "Published AFQMC": _shown(published) if published else "",
        "Errors apart": f"{separation(ours, published):.1f}" if ours and published else "",
        "CCSD(T)": f"{outcome.coupled_cluster:.2f}" if outcome and outcome.coupled_cluster else "",
        "Exact": _shown(exact) if exact else "",
        f"Error / {unit}": f"{scale * (ours.mean - exact.mean):+z.2f}" if ours and exact else "",
        f"Stated bias / {unit}": f"{scale * outcome.bias:.2f}"
        if outcome and outcome.bias is not None
        else "",
        "Core-seconds": f"{outcome.core_seconds:.0f}" if outcome and outcome.core_seconds is not None else "",
    }


def _shown(value: Estimate) -> str:
    return str(value) if value.error > 1e-6 else f"{round(value.mean, 5):.10g}"
