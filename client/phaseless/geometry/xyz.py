"""XYZ and extended XYZ, with any number of frames."""

import re
from dataclasses import replace

from phaseless import text
from phaseless.geometry import comment
from phaseless.geometry.lines import UNITS, Line, lists_nuclear_charges, read_label, whole_number
from phaseless.geometry.molecule import Atom, Frame

_COUNT = re.compile(r"([0-9]{1,9})(?:[\s,;]+([^\s\d,;.+-].*)?)?")
_CELL_VECTOR = re.compile(r"(?:vec[123]|tv)\s", re.IGNORECASE)


def is_xyz(lines: list[Line]) -> bool:
    first = _first_content(lines)
    return first < len(lines) and _COUNT.fullmatch(lines[first].text) is not None


def read(lines: list[Line]) -> list[Frame]:
    """The frames in these lines, none of which is blank."""
    frames = []
    start = _first_content(lines)
    while start < len(lines):
        frame, end = _frame(lines, start)
        following = end
        while following < len(lines) and not _COUNT.fullmatch(lines[following].text):
            if _is_atom(lines[following]):
                raise lines[following].error(f"one atom more than line {lines[start].number} announces")
            if _CELL_VECTOR.match(lines[following].text):
                raise lines[following].error("periodic systems are not supported")
            following += 1
        if ignored := [line for line in lines[end:following] if not line.text.startswith(("#", ">"))]:
            note = (
                f"Line {ignored[0].number} ({text.quote(ignored[0].text)}) follows the atoms and is ignored."
            )
            frame = replace(frame, warnings=(*frame.warnings, note))
        frames.append(frame)
        start = following
    return frames


def _first_content(lines: list[Line]) -> int:
    return next((index for index, line in enumerate(lines) if not line.text.startswith("#")), len(lines))


def _frame(lines: list[Line], start: int) -> tuple[Frame, int]:
    header = _COUNT.fullmatch(lines[start].text)
    assert header is not None
    count = int(header[1])
    if count == 0:
        raise lines[start].error("a geometry needs at least one atom")
    body = lines[start + 1 : start + 2 + count]
    # Tools that strip blank lines take an empty comment with them.
    remark = body.pop(0) if body and _is_comment(body, lines[start].number) else None
    body = body[:count]
    found = next((index for index, line in enumerate(body) if _COUNT.fullmatch(line.text)), len(body))
    if remark and found == count - 1 and remark.number > lines[start].number + 1:
        # The comment was the blank line, and this is an atom whose fault deserves to be named.
        body, remark = [remark, *body[:found]], None
    elif found < count:
        raise lines[start].error(f"{count} atoms are announced, but {found} follow")
    if remark and count == 1 and re.fullmatch(r"\d+\s+1\s+[\d.]+", remark.text):
        raise remark.error(
            "this could be an XYZ comment or a Z-matrix; write a Z-matrix with element symbols"
        )

    rows = [_columns(line) for line in body]
    layout = comment.columns(remark) if remark else None
    element, x, width = layout or (0, _first_coordinate(body, rows), None)
    atoms = []
    for line, row in zip(body, rows, strict=True):
        if width is not None and len(row) != width:
            raise line.error(f"Properties lists {width} columns, but the line has {len(row)}")
        if len(row) < x + 3:
            raise line.error("an atom needs an element and three coordinates")
        label = line.label(row[element])
        if label.symbol:
            atoms.append(Atom(label.symbol, label.ghost, tuple(map(line.value, row[x : x + 3]))))
    frame = Frame(tuple(atoms), unit=UNITS.get((header[2] or "").strip(" ,;").lower()))
    return comment.annotate(frame, remark) if remark else frame, start + 1 + (remark is not None) + count


def _columns(line: Line) -> list[str]:
    content = re.sub(r'"[^"]*"', lambda quoted: "_".join(quoted[0][1:-1].split()) or "_", line.text)
    return text.split_columns(re.split(r"\s[#!]", content)[0].replace(";", " "))


def _is_atom(line: Line) -> bool:
    row = _columns(line)
    return len(row) >= 4 and read_label(row[0]) is not None and all(map(text.is_number, row[1:4]))


def _is_comment(body: list[Line], count_line: int) -> bool:
    if not _is_atom(body[0]):
        return True
    # A row of numbers (step, time, energies) above atoms that have symbols.
    return (
        body[0].number == count_line + 1
        and body[0].text[0].isdigit()
        and len(body) > 1
        and not any(line.text[0].isdigit() for line in body[1:])
    )


def _first_coordinate(body: list[Line], rows: list[list[str]]) -> int:
    """The column of x in a plain file, where further columns normally come after z."""
    if lists_nuclear_charges(rows):
        return 2
    for line, row in zip(body, rows, strict=True):
        if len(row) > 4 and "," in line.text and not any("." in column for column in row):
            raise line.error("the commas could be separators or decimal commas; write decimal points")
    if all(
        len(row) == 5
        and "." not in row[1]
        and whole_number(row[1]) is not None
        and all("." in column and text.is_number(column) for column in row[2:])
        for row in rows
    ):
        raise body[0].error("the coordinates could be the first or the last three numbers; remove the other")
    return 1
