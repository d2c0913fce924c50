"""The worker that a server starts on its own machine. It leaves when its standard input ends."""

import gc
import os
import sys
from pathlib import Path

from phaseless.errors import PhaselessError


def main() -> None:
    gc.disable()  # All that is imported lives for good, and looking for cycles in it takes a fifth of the time.
    from phaseless_worker.process import forked
    from phaseless_worker.settings import WorkerSettings
    from phaseless_worker.supervisor import supervise

    settings = WorkerSettings.load()
    # CUDA does not survive a fork.
    spare = forked(settings.cores) if settings.device == "cpu" else []
    gc.enable()
    supervise(settings, lifeline=True, spare=spare)


if __name__ == "__main__":
    try:
        main()
    except PhaselessError as error:
        if place := os.environ.get("PHASELESS_LAST_WORDS"):
            Path(f"{place}.part").write_text(str(error), encoding="utf-8")
            Path(f"{place}.part").replace(place)
        sys.exit(f"The worker stopped: {error}")
    os._exit(0)  # Taking the libraries apart would only keep the user waiting.
