"""What a release has made public stays, and nothing becomes public by accident."""

import re
from pathlib import Path
from pkgutil import resolve_name

import pytest

from tests.conftest import ROOT
from tests.manual import public_surface

LISTS = sorted((Path(__file__).parent / "surface").glob("*.txt"))


@pytest.fixture(scope="module")
def current():
    return public_surface.current()


@pytest.mark.parametrize("path", LISTS, ids=lambda path: path.stem)
def test_all_that_a_release_made_public_is_still_there(path, current):
    assert sorted(public_surface.parse(path.read_text("utf-8")) - current) == []


def test_all_that_is_public_is_listed(current):
    listed = public_surface.parse("\n".join(path.read_text("utf-8") for path in LISTS))
    assert sorted(current - listed) == []


def test_the_python_reference_shows_every_public_name_and_no_other():
    shown = re.findall(r"^::: (\S+)", (ROOT / "docs/reference/api.md").read_text("utf-8"), re.MULTILINE)
    assert set(shown) <= set(public_surface.python_names())
    assert set(map(resolve_name, shown)) == set(map(resolve_name, public_surface.python_names()))
