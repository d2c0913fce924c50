"""One whole job on one core, for `benchmarks.whole_jobs`. It reads a spec as JSON, and prints what it found.

It uses only what the release has too, so that it runs with whichever version comes first on the path. Given a
number of seconds, it gives up after so long.
"""

import json
import sys
import time

from phaseless.spec import parse_spec
from phaseless_engine import preflight, prepare, run

if __name__ == "__main__":
    start, blocks = time.process_time(), []
    spec = preflight.check(parse_spec(json.load(sys.stdin))).spec
    prepared = prepare(spec)
    prepared_at = time.process_time()

    def take(block):
        blocks.append(block)
        if sys.argv[1:] and time.process_time() - start > float(sys.argv[1]):
            print(json.dumps({"seconds": time.process_time() - start, "unfinished": True}))
            sys.exit()

    analysis = run(prepared, on_block=take, **spec.sampling.model_dump())
    kept = blocks[analysis.equilibration :]
    outcome = {
        "seconds": time.process_time() - start,
        "preparation": prepared_at - start,
        "energy": analysis.energy.mean,
        "error": analysis.energy.error,
        "walkers": spec.sampling.walkers,
        "blocks": len(blocks),
        "raw": [block.energy for block in kept],
    }
    print(json.dumps(outcome))
