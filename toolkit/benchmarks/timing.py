"""CPU times of rival jobs, taken in turn so that they share whatever else the machine is doing."""

import time
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

_Input = TypeVar("_Input")


def interleaved(jobs: Mapping[str, Callable[[_Input], object]], inputs: Sequence[_Input]) -> dict[str, list[float]]:
    """Seconds for each job on each input, after a warm-up. The order reverses each time, so going first is no help."""
    for job in jobs.values():
        job(inputs[-1])
    seconds: dict[str, list[float]] = {name: [] for name in jobs}
    for index, each in enumerate(inputs):
        for name in list(jobs)[:: -1 if index % 2 else 1]:
            start = time.process_time()
            jobs[name](each)
            seconds[name].append(time.process_time() - start)
    return seconds
