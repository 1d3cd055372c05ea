"""A fresh process with no model: extracts each text of a request, and prints its CPU seconds and the peak megabytes."""

import json
import resource
import sys
import time
from pathlib import Path

from credid.toolkit.studies.scoring import whole_space
from credid.watermark import Epoch, Tokenizer, extract, get_scheme


def _peak_bytes() -> int:
    status = Path("/proc/self/status")
    if not status.exists():
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    # On Linux, getrusage would count the parent that this process was forked from.
    return 1024 * int(status.read_text().partition("VmHWM:")[2].split()[0])


def main() -> None:
    request = json.load(sys.stdin)
    tokenizer = Tokenizer.from_pretrained(request["tokenizer"])
    epoch = Epoch("probe", "trellis", bytes.fromhex(request["key"]), 32, get_scheme("trellis").resolve_params({}, 32))
    for text in request["texts"]:
        start = time.process_time()
        extract([text], tokenizer, [whole_space(epoch)])
        print(json.dumps([time.process_time() - start, _peak_bytes() / 1e6]))


if __name__ == "__main__":
    main()
