"""With this folder on PYTHONPATH, a worker's blocks take as long as a real molecule's would, but little CPU time."""

import sys
import time

if "phaseless_worker.slot" in sys.orig_argv:
    from phaseless_engine.method.stream import Stream

    at_full_speed = Stream.next_block

    def next_block(*arguments, **keywords):
        time.sleep(0.15)
        return at_full_speed(*arguments, **keywords)

    Stream.next_block = next_block
