"""Text as editors, Windows tools and Fortran programs write it. Every reader of users' text starts here."""

import codecs
import locale
import math
import re
from collections.abc import Iterator
from pathlib import Path

from phaseless.errors import InputError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Without a mark, text that is mostly ASCII gives itself away by which of every four bytes are zero.
_ZERO_BYTES = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_SNIFFED_BYTES = 4096
_CONTROL = re.compile("[\x00-\x08\x0e-\x19]")
_DOS_END_OF_FILE = "\x1a"

# Not Unicode normalization, which would turn 10⁻³ into 10-3.
_LOOK_ALIKES: dict[int, str | None] = {
    **dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2014\u2212\ufe63"), "-"),
    **dict.fromkeys([0xA0, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000], " "),
    **dict.fromkeys([*range(0x200B, 0x2010), *range(0x202A, 0x202F), 0x2060, 0xFEFF]),
    **dict.fromkeys(map(ord, "\u201c\u201d\u201e"), '"'),
    **{full_width: chr(full_width - 0xFEE0) for full_width in range(0xFF01, 0xFF5F)},
}
# Journals set 0.757200 with a thin space after the third decimal.
_DIGIT_GROUP = re.compile(r"(?<=\d{3})[\u2009\u202f](?=\d{1,3}(?![\d.,]))")
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:(?:[edq]|\*\^)([+-]?\d+))?"
    # Fortran drops the letter to make room for a three-digit exponent.
    r"|([+-]?\d*\.\d+)([+-]\d{3})",
    re.ASCII | re.IGNORECASE,
)
_DECIMAL_COMMA = re.compile(r"[+-]?\d+,\d+(?:[ed][+-]?\d+)?", re.ASCII | re.IGNORECASE)


def decode(data: bytes, field: str | None = None) -> str:
    """The text in a file's bytes, with no byte-order mark and with every line ended by a line feed."""
    encoding = _wide_encoding(data[:_SNIFFED_BYTES])
    try:
        text = data.decode(encoding) if encoding else _decode_narrow(data)
    except UnicodeError as error:
        raise InputError(f"The file starts as {encoding} text but is damaged or cut short.", field) from error
    return _checked(unify_line_ends(text), field)


def guessed_encoding(data: bytes) -> str | None:
    """The code page that `decode` assumes for these bytes; None if they are Unicode, and need no guess."""
    if _wide_encoding(data[:_SNIFFED_BYTES]) or (encoding := _narrow_encoding(data)) == "utf-8":
        return None
    return encoding


def read_in_pieces(path: Path, field: str | None = None, size: int = 1 << 20) -> Iterator[str]:
    """`decode` for a file too large to hold: pieces of about `size` characters that end where a line does."""
    with path.open("rb") as file:
        encoding = _wide_encoding(file.read(_SNIFFED_BYTES))
    try:
        with path.open(encoding=encoding or "latin-1") as file:
            while piece := file.read(size):
                rest = file.readline(size)
                piece += rest
                if not encoding and not piece.isascii():
                    piece = _decode_narrow(piece.encode("latin-1"))
                piece = _checked(piece, field)
                if len(rest) == size:
                    raise InputError(f"The file has a line of more than {size} characters.", field)
                yield piece
    except UnicodeError as error:
        raise InputError(f"The file starts as {encoding} text but is damaged or cut short.", field) from error


def unify_line_ends(text: str) -> str:
    """Line feeds for Windows' and old Macs' line ends."""
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def plain(text: str) -> str:
    """ASCII for the look-alikes that come with text pasted from a paper: minus signs, spaces, digits."""
    return text if text.isascii() else _DIGIT_GROUP.sub("", text).translate(_LOOK_ALIKES)


def number(token: str) -> float:
    """A finite number, in Fortran's notations too. Raises ValueError for the rest, such as nan or 1_0."""
    match = _NUMBER.fullmatch(plain(token))
    value = float(f"{match[1] or match[3]}e{match[2] or match[4] or 0}") if match else math.nan
    if not math.isfinite(value):
        raise ValueError(f"{quote(token)} is not a number")
    return value


def is_number(token: str) -> bool:
    try:
        number(token)
    except ValueError:
        return False
    return True


def split_columns(line: str) -> list[str]:
    """The columns of a line. Commas separate them, unless every comma on the line is a decimal comma."""
    columns = line.split()
    if all(_DECIMAL_COMMA.fullmatch(column) for column in columns if "," in column):
        return [column.replace(",", ".") for column in columns]
    return line.replace(",", " ").split()


def quote(text: str, limit: int = 60) -> str:
    """A piece of the user's text, fit for a message."""
    text = text.strip()
    return repr(text if len(text) <= limit else text[:limit] + "…")


def _wide_encoding(head: bytes) -> str | None:
    for mark, encoding in _WIDE_MARKS.items():
        if head.startswith(mark):
            return encoding
    zero = [2 * head[start::4].count(0) > len(head[start::4]) for start in range(4)]
    return _ZERO_BYTES.get((zero[0], zero[1], zero[2], zero[3]))


def _decode_narrow(data: bytes) -> str:
    # Legacy code pages agree on ASCII, so a wrong guess can spoil a comment or a name but no number.
    return data.removeprefix(codecs.BOM_UTF8).decode(_narrow_encoding(data), errors="replace")


def _narrow_encoding(data: bytes) -> str:
    """UTF-8 unless most of what is not ASCII speaks against it; then this machine's code page, or Western Europe's."""
    lenient = data.decode("utf-8", errors="replace")
    damaged = lenient.count("\ufffd")
    beyond_ascii = len(lenient) - len(lenient.encode("ascii", errors="ignore"))
    if 3 * damaged <= beyond_ascii:
        return "utf-8"
    local = codecs.lookup(locale.getencoding()).name
    return "cp1252" if local in ("utf-8", "ascii") else local


def _checked(text: str, field: str | None) -> str:
    if _CONTROL.search(text, 0, _SNIFFED_BYTES) or "\0" in text:
        raise InputError("The file is binary, where text was expected.", field)
    return text.lstrip("\ufeff").removesuffix(_DOS_END_OF_FILE)
