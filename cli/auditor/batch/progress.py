"""How far a batch is, on standard error: a bar on a terminal, and otherwise a line now and then."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

from credid.cli.terminal import warn

LINE_EVERY_S = 10.0
_BAR_EVERY_S = 0.2


class Counts(NamedTuple):
    audited: int
    read: int
    is_all_read: bool

    def __str__(self) -> str:
        return f"audited {self.audited:,} of {self.read:,}{'' if self.is_all_read else ' read so far'}"


@contextmanager
def _bar() -> Iterator[Callable[[Counts], None]]:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TimeElapsedColumn

    columns = ("{task.description}", BarColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("reading", total=None)
        yield lambda now: bar.update(
            task, description=str(now), completed=now.audited, total=now.read if now.is_all_read else None
        )


@contextmanager
def showing(counts: Callable[[], Counts], *, may_draw: bool) -> Iterator[None]:
    """From a thread of its own, since reading one file or awaiting one verdict can take minutes."""
    has_ended, draws = threading.Event(), may_draw and sys.stderr.isatty()
    with ExitStack() as stack:
        show = stack.enter_context(_bar()) if draws else lambda now: warn(str(now))

        def tick() -> None:
            last = None
            while not has_ended.wait(_BAR_EVERY_S if draws else LINE_EVERY_S):
                if (now := counts()) != last:  # a pipe may be quiet for days
                    show(last := now)

        ticker = threading.Thread(target=tick, name="progress", daemon=True)
        ticker.start()
        try:
            yield
        finally:
            has_ended.set()
            ticker.join()
