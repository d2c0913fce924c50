"""The worker that a server starts on its own machine. It leaves when its standard input ends."""

import sys

from phaseless.errors import PhaselessError
from phaseless_worker.settings import Settings
from phaseless_worker.supervisor import supervise

if __name__ == "__main__":
    try:
        supervise(Settings.load(), lifeline=True)
    except PhaselessError as error:
        sys.exit(f"The worker stopped: {error}")
