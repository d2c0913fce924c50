"""The stand-in for processes that a test starts."""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[3]


def environment(folder, after=""):
    """Variables under which `import cupy` gives the stand-in, and then runs the statement `after`."""
    Path(folder, "cupy.py").write_text(
        f"import {__name__} as site\nsite.take_over({str(folder)!r})\n{after}\n"
    )
    return {
        "PYTHONPATH": os.pathsep.join(filter(None, [str(folder), str(ROOT), os.environ.get("PYTHONPATH")]))
    }


def take_over(folder):
    # The stand-in takes its names from the real CuPy, which the folder hides.
    sys.path.remove(folder)
    del sys.modules["cupy"]
    from tests.gpu.stand_in.module import stand_in

    sys.modules["cupy"], _ = stand_in(gpus=len(os.environ["CUDA_VISIBLE_DEVICES"].split(",")))
