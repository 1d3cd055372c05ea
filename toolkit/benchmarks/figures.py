"""A benchmark's results: what was measured, beside its target."""

from dataclasses import dataclass

from credid.toolkit.experiments.intervals import Estimate, Rate


@dataclass(frozen=True)
class Figure:
    name: str
    measured: str
    target: str = ""
    met: bool | None = None  # by the point estimate; None with no target

    @property
    def verdict(self) -> str:
        return {True: "met", False: "MISSED", None: ""}[self.met]


def at_least(name: str, measured: Rate | Estimate, target: float | None) -> Figure:
    if target is None:
        return Figure(name, str(measured))
    return Figure(name, str(measured), f"at least {_shown(target, measured)}", measured.value >= target)


def at_most(name: str, measured: Rate | Estimate, target: float) -> Figure:
    return Figure(name, str(measured), f"at most {_shown(target, measured)}", measured.value <= target)


def _shown(target: float, measured: Rate | Estimate) -> str:
    return f"{100 * target:g}%" if isinstance(measured, Rate) else f"{target:g}"
