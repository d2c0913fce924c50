"""The table at the top of docs/validation.md."""

from typing import NamedTuple

from phaseless.studies.units import PER_HARTREE
from validation.pages.accuracy import TITLES, core_minutes, count, our_error, size
from validation.pages.markdown import table
from validation.pages.stored import Stored, done, rms


class Line(NamedTuple):
    """`published` follows the published AFQMC's error where that is known case by case, or else stands for it."""

    section: str
    published: str = "none at hand"
    coupled_cluster: str = ""


_DEFAULT, _METALS, _LIMIT = "the-default-trial", "transition-metals", "the-basis-limit"

# Williams et al. (2020) list their RMS errors in hartree, in Tables II to IV of their supplement. The figures of Lee,
# Pham and Reichman (2022) are from their text on W4-11 and on A24.
_LINES = {
    "default/heat": Line(_DEFAULT, "[1]"),
    "default/atoms": Line(_DEFAULT, "[1]"),
    "default/n2": Line(_DEFAULT, "[1]"),
    "default/extensivity": Line(_DEFAULT, "[2]"),
    "benzene": Line(_DEFAULT, "[2]"),
    "metals": Line(_METALS, "3.54 mEh [3]"),
    "metal-ionization": Line(_METALS, f"{0.002888 * PER_HARTREE['eV']:.3f} eV [3]"),
    "metal-dissociation": Line(_METALS, f"{0.002590 * PER_HARTREE['eV']:.3f} eV [3]"),
    "w4-11": Line(_LIMIT, "3.26 kcal/mol [4]"),
    "corrected": Line(_LIMIT),
    "bh76": Line(_LIMIT),
    "a24": Line(_LIMIT, "0.32 kcal/mol [4]", "0.05 kcal/mol [4]"),
    "excitation": Line("excited-states", coupled_cluster="(EOM-CCSD)"),
}


def summary(stored: Stored) -> str:
    def cells(name: str, line: Line) -> dict[str, str]:
        results = stored.tables[name]
        compared, unit = done(results) or results, results[0].unit
        triples = size(rms(each.coupled_cluster_error for each in compared), unit)
        theirs = rms(each.published_error for each in compared) if line.published.startswith("[") else None
        return {
            "Set": f"[{TITLES[name]}](#{line.section})",
            "Cases run": count(results),
            "Phaseless": our_error(results),
            "CCSD(T)": f"{triples} {line.coupled_cluster}".strip() or "not computed",
            "Best published AFQMC": f"{size(theirs, unit)} {line.published}".strip(),
            "Core-minutes": core_minutes(results),
        }

    return table([cells(name, line) for name, line in _LINES.items()])
