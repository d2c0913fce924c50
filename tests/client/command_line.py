"""The command line, run within the test's process."""

import json
from typing import NamedTuple

import pytest

from phaseless.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


def commands_for(url, token, monkeypatch, capsys):
    """A function that runs `phaseless` against this server."""
    monkeypatch.setenv("PHASELESS_URL", url)
    monkeypatch.setenv("PHASELESS_TOKEN", token)

    def phaseless(*arguments):
        with pytest.raises(SystemExit) as caught:
            main(list(map(str, arguments)))
        return Outcome(caught.value.code, *capsys.readouterr())

    return phaseless
