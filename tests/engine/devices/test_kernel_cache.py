"""Compiled kernels are reused, but never after a change in anything that went into them."""

import ast
import os
import shutil
import subprocess
import sys
import threading
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

import phaseless_engine
from phaseless_engine.devices.cpu import kernel_cache
from phaseless_engine.devices.cpu.lanes import kernel

PROBE = """
import numpy as np
from phaseless_engine.devices.circuit import SMALL_PIVOT
from phaseless_engine.devices.cpu.lanes import constant, kernel, load, store

@kernel
def add_the_constant(values):
    store(values, 0, load(values, 0) + constant(values, SMALL_PIVOT))

values = np.ones(8)
add_the_constant(values)
print(values[0], "reused" if add_the_constant.stats.cache_hits else "compiled")
"""


def test_a_change_in_an_instruction_a_constant_or_the_processor_is_noticed(tmp_path):
    engine = shutil.copytree(
        Path(phaseless_engine.__file__).parent,
        tmp_path / "phaseless_engine",
        ignore=shutil.ignore_patterns("__pycache__"),
    )
    (tmp_path / "probe.py").write_text(PROBE)

    def probe(**variables):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), **variables}
        command = [sys.executable, "-B", tmp_path / "probe.py"]
        return subprocess.check_output(command, env=environment, text=True).strip()

    def edit(name, old, new):
        path = engine / "devices" / name
        path.write_text(path.read_text("utf-8").replace(old, new), "utf-8")

    assert probe() == "1.2 compiled"
    assert probe() == "1.2 reused"
    assert probe(NUMBA_CPU_NAME="generic") == "1.2 compiled"
    edit("circuit.py", "SMALL_PIVOT = 0.2", "SMALL_PIVOT = 0.5")
    assert probe() == "1.5 compiled"
    edit("cpu/lanes.py", "builder.fadd(left, right)", "builder.fsub(left, right)")
    assert probe() == "0.5 compiled"


SELECTION = """
from typing import NamedTuple
from phaseless_engine.chemistry.active.slater_condon import compiled

class Old(NamedTuple):
    number: int

@compiled
def scaled(given):
    return 2 * given.number

print(scaled(Old(3)), "reused" if scaled.stats.cache_hits else "compiled")
"""


def test_an_upgrade_may_change_a_loop_of_selected_ci_or_rename_its_types(tmp_path):
    def probe(text):
        (tmp_path / "probe.py").write_text(text)
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", tmp_path / "probe.py"]
        return subprocess.check_output(command, env=environment, text=True).strip()

    assert [probe(SELECTION), probe(SELECTION)] == ["6 compiled", "6 reused"]
    assert probe(SELECTION.replace("2 *", "3 *")) == "9 compiled"
    assert probe(SELECTION.replace("Old", "New")) == "6 compiled"


def test_kernels_take_nothing_from_files_that_the_cache_does_not_watch():
    texts = [source.read_text("utf-8") for source in kernel_cache.SOURCES]
    imported = {
        node.module
        for text in texts
        if "@kernel" in text or "@instruction" in text
        for node in ast.walk(ast.parse(text))
        if isinstance(node, ast.ImportFrom) and node.module.startswith("phaseless")
    }
    unwatched = {name for name in imported if Path(find_spec(name).origin) not in kernel_cache.SOURCES}
    assert unwatched == {"phaseless_engine.model.arrays"}  # which only annotations use


def doubled(values):
    return 2 * values[0]


def in_a_new_process(dtype=float):
    """Call a kernel that has nothing in memory. Says where its code came from."""
    fresh = kernel(doubled)
    assert fresh(np.array([3], dtype)) == 6
    return "reused" if fresh.stats.cache_hits else "compiled"


@pytest.fixture
def folders(tmp_path, monkeypatch):
    folders = [tmp_path / "installation", tmp_path / "home"]
    monkeypatch.setattr(kernel_cache, "cache_folders", lambda: folders)
    return folders


def test_a_damaged_file_is_compiled_again(folders):
    in_a_new_process()
    (path,) = folders[0].glob("*/*.doubled-*")
    content = path.read_bytes()
    for damaged in (b"", content[:1000] + bytes([content[1000] ^ 1]) + content[1001:]):
        path.write_bytes(damaged)
        assert [in_a_new_process(), in_a_new_process()] == ["compiled", "reused"]


def test_folders_that_cannot_be_written_are_passed_over(folders):
    # A file in a folder's place stops root too, which permissions would not.
    folders[0].touch()
    assert [in_a_new_process(), in_a_new_process()] == ["compiled", "reused"]
    shutil.rmtree(folders[1])
    folders[1].touch()
    assert [in_a_new_process(), in_a_new_process()] == ["compiled", "compiled"]


@pytest.mark.parametrize("other_type", [np.float64, np.float32])
def test_processes_that_save_at_the_same_moment_keep_each_others_code(folders, other_type, monkeypatch):
    replace = Path.replace
    monkeypatch.setattr(kernel_cache, "_PATIENCE_SECONDS", 0.05)  # as if the first were frozen

    def after_the_other_process(partial, path):
        monkeypatch.setattr(Path, "replace", replace)
        assert in_a_new_process(other_type) == "compiled"
        replace(partial, path)

    monkeypatch.setattr(Path, "replace", after_the_other_process)
    in_a_new_process(np.float64)
    assert Path.replace is replace and not folders[1].exists()
    assert [in_a_new_process(np.float64), in_a_new_process(other_type)] == ["reused", "reused"]


def test_a_process_waits_for_another_that_compiles_the_same_kernel(folders, monkeypatch):
    waiting, outcomes, replace = threading.Event(), [], Path.replace
    other = threading.Thread(target=lambda: outcomes.append(in_a_new_process()))
    take_lock = kernel_cache._take_lock

    def once_the_other_waits(partial, path):
        monkeypatch.setattr(kernel_cache, "_take_lock", lambda file: (waiting.set(), take_lock(file)))
        other.start()
        assert waiting.wait(30)
        replace(partial, path)

    monkeypatch.setattr(Path, "replace", once_the_other_waits)
    assert in_a_new_process() == "compiled"
    other.join()
    assert outcomes == ["reused"]


@kernel
def added(values, more):
    return values[0] + more


def added_thrice(values):
    return added(values, 1) + added(values, 2) + added(values, len(values))


def test_an_inner_kernel_is_compiled_once_whatever_its_constants_and_only_as_part_of_its_caller(folders):
    assert kernel(added_thrice)(np.array([10.0])) == 34
    assert len(added._inner_forms) == 1 and not added.signatures
    assert [path.name.split("-")[0] for path in folders[0].glob("*/*.*")] == [
        "test_kernel_cache.added_thrice"
    ]
    assert added(np.array([10.0]), 5) == 15
