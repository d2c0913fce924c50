"""Compiled kernels on disk, keyed by everything that goes into them.

Numba's own cache watches only the file that a kernel is written in, although instructions and constants from other
files are compiled into it. It also numbers its files through an index that it does not lock, so two processes can
give one number to different code. Here a file's name follows from its contents, so there is no index, and a
lock serves only to save work.
"""

import fcntl
import hashlib
import os
import pickle
import secrets
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import IO, Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, config, serialize
from numba.core.runtime import rtsys
from numba.misc.appdirs import AppDirs

_HERE = Path(__file__).parent
#: All that a kernel may take code or constants from, besides its own file.
SOURCES = sorted([*_HERE.glob("*.py"), *_HERE.parent.glob("*.py")])

_CHECKSUM_BYTES = hashlib.sha256().digest_size
# For another process's compilation of the same kernel, which takes a second or two unless that process is frozen.
_PATIENCE_SECONDS = 20.0
_LOOK_EVERY_SECONDS = 0.01
_MAY_WAIT = ContextVar("may_wait", default=True)


class CompiledElsewhere(Exception):
    """Another process is compiling the kernel that was called within `without_waiting`."""


@contextmanager
def without_waiting() -> Iterator[None]:
    before = _MAY_WAIT.set(False)
    try:
        yield
    finally:
        _MAY_WAIT.reset(before)


def _name_of(*parts: object) -> str:
    """A file name that differs whenever any of the parts does."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:24]


# Read at import, with the kernels themselves: after an upgrade, a running worker still holds the old ones.
_SOFTWARE = _name_of(
    [source.read_bytes() for source in SOURCES],
    sys.implementation.cache_tag,
    [package.__version__ for package in (numba, llvmlite, np)],
)


def cache_folders() -> list[Path]:
    """The places where Numba itself keeps compiled code, in its order. The first that can be written to is used."""
    users_own = AppDirs(appname="numba", appauthor=False).user_cache_dir
    return [Path(folder) for folder in (config.CACHE_DIR, _HERE / "__pycache__", users_own) if folder]


class KernelCache(caching.NullCache):  # type: ignore[misc]
    """One kernel's compiled forms: a file for each list of argument types, which starts with its own checksum.

    A file that is missing, damaged or cannot be written costs a compilation and nothing else.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._kernel = f"{function.__module__.rpartition('.')[2]}.{function.__name__}"
        self._own_file = _name_of(Path(function.__code__.co_filename).read_bytes())

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Finished code needs only Numba's memory manager. Its usual `refresh` would import all that it can compile.
        rtsys.initialize(context)
        for path in self._paths(signature, context):
            with suppress(OSError):
                stored = path.read_bytes()
                checksum, code = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
                if hashlib.sha256(code).digest() == checksum:
                    return compiler.CompileResult._rebuild(context, *pickle.loads(code))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:
            return  # it holds addresses that mean nothing in another process
        code = serialize.dumps(compiled._reduce())
        for path in self._paths(signature, compiled.target_context):
            with suppress(OSError):
                _write_whole(path, hashlib.sha256(code).digest() + code)
                return

    @contextmanager
    def sole_compiler(self, signature: Any, context: Any) -> Iterator[None]:
        """Waits while another process compiles this form, so that its file can be read instead."""
        paths = self._paths(signature, context)
        with ExitStack() as held:
            for path in () if any(map(os.path.exists, paths)) else paths:
                with suppress(OSError):
                    lock = path.parent / "locks" / path.name
                    lock.parent.mkdir(parents=True, exist_ok=True)
                    _take_lock(held.enter_context(lock.open("ab")))
                    break
            yield

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        processor = context.codegen().magic_tuple()  # its family, model and instruction sets
        options = config.OPT, config.BOUNDSCHECK
        build = f"phaseless-{_name_of(_SOFTWARE, processor, options)}"
        name = f"{self._kernel}-{_name_of(self._own_file, signature)}"
        return [folder / build / name for folder in cache_folders()]


def _take_lock(file: IO[bytes]) -> None:
    """Or gives up on it. The system frees the lock when the file is closed, however its holder ends."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(BlockingIOError):
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            return
        if not _MAY_WAIT.get():
            raise CompiledElsewhere
        time.sleep(_LOOK_EVERY_SECONDS)


def _write_whole(path: Path, content: bytes) -> None:
    """Other processes see all of the file or none of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{path.name}.{secrets.token_hex(8)}.partial")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
