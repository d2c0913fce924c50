"""Starts the server process of the embedded service."""

import gc
import os

if __name__ == "__main__":
    gc.disable()  # All that is imported lives for good, and looking for cycles in it takes a fifth of the time.
    from phaseless_server.embedded.host import main

    main()
    os._exit(0)  # Taking the libraries apart would only keep the user waiting.
