"""Tables and numbers as the manual shows them."""

from collections.abc import Iterable, Mapping, Sequence

from validation.records import Record

NOT_RUN = "not run"

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def table(rows: Sequence[Mapping[str, str]]) -> str:
    """A column with nothing in it is left out, and an empty cell gets a dash."""
    keys = dict.fromkeys(key for row in sorted(rows, key=len, reverse=True) for key in row)
    columns = [key for key in keys if any(row.get(key) for row in rows)]
    head, *body = (
        f"| {' | '.join(cells)} |\n"
        for cells in (columns, *([row.get(key) or "–" for key in columns] for row in rows))
    )
    return head + "|---" * len(columns) + "|\n" + "".join(body)


def origin(records: Iterable[Record]) -> str:
    """A line to stand under a table, with the commits and processors of its results."""
    listed = list(records)
    if not listed:
        return ""
    sources = [
        f"{words} {', '.join(sorted(commits))}"
        for words, published in (("commit", False), ("published at commit", True))
        if (commits := {each["commit"] for each in listed if each.get("published", False) == published})
    ]
    processors = sorted(
        {_short(each["processor"]) for each in listed if "processor" in each} - {"not recorded"}
    )
    text = "; ".join(sources) + (f", on {' and '.join(processors)}" if processors else "")
    return f"\n*{text[0].upper()}{text[1:]}.*\n"


def _short(processor: str) -> str:
    """The core's name, such as Zen 5, where it has one."""
    return processor.rpartition("(")[2].removesuffix(")") if processor.startswith("AMD EPYC") else processor


def rounded(value: float | None) -> str:
    """To two digits, which is all that a time is good for."""
    if value is None:
        return NOT_RUN
    value = float(f"{value:.2g}")
    return f"{value:,.0f}" if value >= 10 else f"{value:.1f}" if value >= 1 else f"{value:.2g}"


def formula(name: str) -> str:
    return name.translate(_SUBSCRIPTS)
