"""How a server or a worker hears that it should stop."""

import signal
import threading


def on_termination() -> threading.Event:
    """An event that SIGTERM and Ctrl-C set."""
    stopping = threading.Event()
    for number in (signal.SIGTERM, signal.SIGINT):
        # From a thread, since the handler may interrupt this very event's `wait`.
        signal.signal(number, lambda *_: threading.Thread(target=stopping.set).start())
    return stopping
