"""The optional parts of the distribution, which the thin client reaches without importing them."""

from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

from phaseless.errors import MissingExtraError


def optional_module(name: str, feature: str, extra: str) -> Any:
    """Imports a module that only `extra` installs."""
    try:
        return import_module(name)
    except ModuleNotFoundError as error:
        raise MissingExtraError(feature, extra) from error


def entry_point(group: str, name: str, feature: str, extra: str) -> Any:
    """Loads what another package offers under an entry point, if `extra` has installed its dependencies."""
    for offered in entry_points(group=group, name=name):
        try:
            return offered.load()
        except ModuleNotFoundError as error:
            raise MissingExtraError(feature, extra) from error
    raise MissingExtraError(feature, extra)
