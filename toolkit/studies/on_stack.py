"""An identification cell through the real pipeline: the TTP's seeds, Kafka, the extractors and signed verdicts."""

from collections.abc import Sequence
from contextlib import closing
from functools import partial

from credid.ops.local.background import running_stack
from credid.pipeline.runtime.home import Home, write_private
from credid.toolkit.data.cache import ResultCache, digest
from credid.toolkit.experiments.cells import IdentificationCell
from credid.toolkit.experiments.lab import Lab
from credid.toolkit.stack_runs.traffic import Sample, Traffic
from credid.toolkit.studies.line_up import Answer, Member, Suspect, suspects_of
from credid.toolkit.writing.generations import TEXTS_PER_KEY
from credid.ttp.api import epoch_capacity
from credid.ttp.bridge import epoch_of
from credid.vendor_adapters import Vendor
from credid.vendor_adapters.enrolment import Offer, add_model
from credid.vendor_adapters.identity import Account
from credid.vendor_adapters.vendor import Generation
from credid.watermark import get_scheme

# Few enough that no text waits out the vote's deadline behind the others.
_IN_FLIGHT, _IN_FLIGHT_WITH_MODEL = 50, 2


def audit_on_stack(cell: IdentificationCell, lab: Lab, members: Sequence[Member]) -> tuple[list[Suspect], list[Answer]]:
    # The home outlives the run, so that a resumed one finds the keys of the texts that it has already made.
    home = Home(lab.out / "stacks" / digest(cell.model_dump()).hex()[:12])
    home.create()
    write_private(home.settings_file, "stack.monitoring = false\nstack.console = false\n")
    lab.say(f"starting a stack with {len(members)} vendors")
    with running_stack(home, [f"--vendor={each.name}={lab.locate(each.model)}:{cell.scheme}" for each in members]):
        for member in members:
            add_model(home, member.name, Offer(lab.locate(member.model), cell.scheme, cell.bits, params=cell.params))
            _write(cell, lab, home, member)
        suspects = suspects_of(cell, lab, members)
        lab.say(f"auditing {len(suspects)} texts")
        step = _IN_FLIGHT_WITH_MODEL if get_scheme(cell.scheme).needs_model else _IN_FLIGHT
        with Traffic(home) as traffic:
            names: list[str] = []
            for first in range(0, len(suspects), step):
                names += [traffic.send(Sample(each.text)) for each in suspects[first : first + step]]
                traffic.latencies_s(names[first:])
            verdicts = [verdict for _, verdict in traffic.verdicts(names)]
    answers = [
        Answer(
            {each.vendor: each.generation_id for each in reversed(verdict.attributions)},
            undecided=verdict.outcome not in ("attributed", "unmarked"),
        )
        for verdict in verdicts
    ]
    return suspects, answers


def _write(cell: IdentificationCell, lab: Lab, home: Home, member: Member) -> None:
    grants, step = ResultCache(home.path / "grants"), min(TEXTS_PER_KEY, epoch_capacity(cell.bits))
    with Vendor(member.name, home=home, seeds_ahead=0) as vendor, closing(Account(home, member.name)) as account:
        for first in range(0, cell.texts, step):
            name, seeds = grants.get([member.name, first], partial(_grant, vendor, min(step, cell.texts - first)))
            epoch = next(epoch_of(each.epoch) for each in account.ttp.table().entries if each.epoch.id == name)
            member.write(cell, lab, epoch, {seed: generation for generation, seed in seeds.items()})
            for generation, seed in seeds.items():
                vendor.finish(Generation(generation, epoch, seed), member.replies[generation], cell.tokens)


def _grant(vendor: Vendor, count: int) -> tuple[str, dict[str, int]]:
    generations = vendor.begin(count)
    return generations[0].epoch.id, {each.id: each.seed for each in generations}
