"""HDF5 files of nested dictionaries and tuples of arrays. Equal contents give equal bytes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from phaseless.errors import CheckpointError
from phaseless.results import Record


@contextmanager
def created(path: str | os.PathLike[str], layout: str, version: int) -> Iterator[Any]:
    with h5py.File(path, "w") as file:
        file.attrs.update(format=layout, version=version)
        yield file


@contextmanager
def opened(path: str | os.PathLike[str], layout: str, newest: int) -> Iterator[Any]:
    """Raises `CheckpointError` if the file is of another layout or version, or turns out to be damaged."""
    name = Path(path).name
    try:
        with h5py.File(path, "r") as file:
            if file.attrs.get("format") != layout:
                raise CheckpointError(f"{name} is not a prepared input.")
            if (version := file.attrs["version"]) not in range(1, newest + 1):
                raise CheckpointError(f"{name} has format version {version}; upgrade Phaseless to read it.")
            yield file
    except FileNotFoundError:
        raise
    except (OSError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise CheckpointError(f"The prepared input {name} is damaged: {error}") from error


def values(record: Any) -> dict[str, Any]:
    """The fields of a dataclass."""
    return {field.name: getattr(record, field.name) for field in fields(record)}


def as_bytes(record: Record) -> Any:
    """Its JSON, as an array."""
    return np.frombuffer(record.model_dump_json().encode(), np.uint8)


def write(group: Any, contents: dict[str, Any]) -> None:
    for name, value in contents.items():
        if isinstance(value, dict):
            write(group.create_group(name), value)
        elif isinstance(value, tuple):
            write(group.create_group(name), {str(index): item for index, item in enumerate(value)})
            group[name].attrs["length"] = len(value)
        else:
            array = np.asarray(value)
            checksum = array.ndim > 0 and array.size > 0
            group.create_dataset(name, data=array, fletcher32=checksum, track_times=False)


def read(node: Any) -> Any:
    if isinstance(node, h5py.Dataset):
        return node[()] if node.ndim else node[()].item()
    if "length" in node.attrs:
        return tuple(read(node[str(index)]) for index in range(node.attrs["length"]))
    return {name: read(child) for name, child in node.items()}
