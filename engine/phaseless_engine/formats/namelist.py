"""The Fortran namelist at the top of an FCIDUMP."""

import re

from phaseless import text
from phaseless.errors import InputError

_START = re.compile(r"^[^\S\n]*[&$][^\S\n]*FCI(?:DUMP)?\b", re.IGNORECASE | re.MULTILINE)
_END = re.compile(r"""![^\n]*|'[^'\n]*'|"[^"\n]*"|([&$][^\S\n]*END\b|/|[&$][^\S\n]*$)""", re.I | re.MULTILINE)
_KEY = re.compile(r"(?<![\w.])([A-Z]\w{0,62})\s*(?:\(\s*1\s*\)\s*)?=")
_INTEGER = re.compile(r"(?:([0-9]{1,4})\*)?([+-]?[0-9]{1,9})")
_LONGEST_LIST = 100_000


def is_present(content: str) -> bool:
    return _START.search(content) is not None


class Namelist:
    """The keys of the header in a file's first piece of text. `end` is where the integrals begin."""

    def __init__(self, content: str) -> None:
        start = _START.search(content)
        end = start and next((match for match in _END.finditer(content, start.end()) if match[1]), None)
        if not start or not end:
            raise InputError("The FCIDUMP header is not closed by &END or /.")
        self.end = end.end()
        _, *entries = _KEY.split(re.sub(r"![^\n]*", "", content[start.end() : end.start()]).upper())
        self._values: dict[str, list[str]] = {}
        for key, listed in zip(entries[::2], entries[1::2], strict=True):
            values = re.findall(r"[^\s,;]+", listed)
            if self._values.setdefault(key, values) != values:
                raise InputError(f"The FCIDUMP header gives {key} twice.")

    def integers(self, key: str) -> list[int] | None:
        """The list, with repeat counts such as 3*1 written out; None if it is something else."""
        values: list[int] = []
        for token in self._values.get(key, []):
            match = _INTEGER.fullmatch(token)
            if match is None or len(values) > _LONGEST_LIST:
                return None
            values += [int(match[2])] * int(match[1] or 1)
        return values

    def integer(self, key: str) -> int | None:
        values = self.integers(key)
        if values is None or len(values) > 1:
            raise self._wrong(key, "one whole number")
        return values[0] if values else None

    def is_set(self, key: str) -> bool:
        """Whether a flag is true, or any number of a list is not zero."""
        if (values := self.integers(key)) is not None:
            return any(values)
        logical = re.fullmatch(r"\.?(?:(T|TRUE)|F|FALSE)\.?", " ".join(self._values[key]))
        if logical is None:
            raise self._wrong(key, "true, false or whole numbers")
        return logical[1] is not None

    def _wrong(self, key: str, wanted: str) -> InputError:
        return InputError(
            f"The FCIDUMP's {key} must be {wanted}, not {text.quote(' '.join(self._values[key]))}."
        )
