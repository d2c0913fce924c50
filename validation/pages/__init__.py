"""The generated parts of the manual and the README: tables and plots from the stored results.

A block stands between `<!-- NAME -->` and `<!-- end -->`. The first may hold arguments, as in `<!-- rows: step -->`.
"""

import re
from collections.abc import Callable

from validation.pages import accuracy, derivatives, large_molecules, measured, not_run, plots, speed, summary
from validation.pages.stored import Stored
from validation.records import ROOT

PAGES = [ROOT / "README.md", ROOT / "docs/validation.md", ROOT / "docs/performance.md"]
IMAGES = ROOT / "docs/images"
BLOCK = re.compile(r"(<!-- ([a-z-]+)(?:: (.+?))? -->\n).*?(<!-- end -->)", re.DOTALL)

_WRITERS: dict[str, Callable[..., str]] = {
    "summary": summary.summary,
    "cases": accuracy.case_by_case,
    "errors": accuracy.errors,
    "reproduced": accuracy.reproduced,
    "curves": accuracy.curves,
    "bias": accuracy.bias,
    "derivatives": derivatives.derivatives,
    "scatter": derivatives.scatter,
    "truncation": large_molecules.truncation,
    "large-jobs": large_molecules.jobs,
    "clusters": large_molecules.clusters,
    "rows": measured.rows,
    "coverage": measured.coverage,
    "local-energy": measured.local_energy,
    "first-command": measured.first_command,
    "headline": speed.headline,
    "whole-jobs": speed.whole_jobs,
    "beside-release": speed.beside_release,
    "not-run": not_run.not_run,
}


def filled(text: str, stored: Stored) -> str:
    def block(match: re.Match[str]) -> str:
        return match[1] + _WRITERS[match[2]](stored, *(match[3] or "").split()) + match[4]

    return BLOCK.sub(block, text)


def write() -> None:
    stored = Stored()
    for page in PAGES:
        page.write_text(filled(page.read_text("utf-8"), stored), "utf-8")
    plots.draw(IMAGES, stored)
