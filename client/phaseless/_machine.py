"""What this process may use of its machine, within a container or a batch allocation too."""

import os
from collections.abc import Iterator
from pathlib import Path

#: The environment of a process whose numerical libraries start with one thread.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

_CGROUPS = Path("/sys/fs/cgroup")


def data_folder() -> Path:
    """`PHASELESS_HOME`, or its default."""
    return Path(os.environ.get("PHASELESS_HOME") or "~/.phaseless").expanduser().absolute()


def usable_cores() -> int:
    """Physical cores: a second hardware thread adds nothing to a core that BLAS keeps busy."""
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else range(os.cpu_count() or 1)
    cores = {
        _text(Path(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")) or cpu
        for cpu in allowed
    }
    quotas = [int(words[0]) // int(words[1]) for words in _limits("cpu.max")]
    return max(1, min([len(cores), *quotas]))


def usable_memory() -> int:
    """In bytes."""
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    limits += [int(words[0]) for words in _limits("memory.max")]
    if (megabytes := os.environ.get("SLURM_MEM_PER_NODE", "")).isdecimal() and int(megabytes):
        limits.append(int(megabytes) * 2**20)
    return min(limits)


def _limits(name: str) -> Iterator[list[str]]:
    """The values that this process's control group, and those above it, give to a limit."""
    lines = _text(Path("/proc/self/cgroup")).splitlines()
    own = Path(next((line[4:] for line in lines if line.startswith("0::/")), ""))
    for group in (own, *own.parents):
        words = _text(_CGROUPS / group / name).split()
        if words and words[0].isdecimal():
            yield words


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
