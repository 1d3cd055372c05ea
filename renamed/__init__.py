"""Every module that a release had under another path still imports under it, as the very same module.

Each package that lost a module takes `forwarder(__name__)` as its `__getattr__`, which also installs the finder.
"""

import sys
from collections.abc import Callable, Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import CodeType, ModuleType
from typing import Any

# Old path: today's, each after "credid.". A package takes its modules with it, unless they have lines of their own.
PATHS = {
    "cli.audits": "cli.auditor.audits",
    "cli.bench": "cli.researcher.bench",
    "cli.bench_stack": "cli.researcher.bench_stack",
    "cli.checks": "cli.auditor.checks",
    "cli.cluster": "cli.operator.cluster",
    "cli.console": "cli.operator.console",
    "cli.doctor": "cli.vendor.doctor",
    "cli.epochs": "cli.operator.epochs",
    "cli.evaluate": "cli.researcher.evaluate",
    "cli.generate": "cli.vendor.generate",
    "cli.serve": "cli.vendor.serve",
    "cli.services": "cli.operator.services",
    "cli.stack": "cli.operator.stack",
    "cli.vendors": "cli.vendor.membership",
    "ops.background": "ops.local.background",
    "ops.companions": "ops.local.companions",
    "ops.console": "console",
    "ops.console.local": "ops.local.console",
    "ops.kafka.renew_lock": "scripts.renew_jar_lock",
    "ops.kept_secrets": "pipeline.runtime.kept_secrets",
    "ops.local_setup": "ops.local.preparation",
    "ops.monitoring.dashboards": "scripts.dashboards.generate",
    "ops.monitoring.detection_rates": "scripts.dashboards.detection_rates",
    "ops.monitoring.panels": "scripts.dashboards.panels",
    "ops.monitoring.pipeline_health": "scripts.dashboards.pipeline_health",
    "ops.monitoring.promql": "scripts.dashboards.promql",
    "ops.ports": "pipeline.runtime.ports",
    "ops.processes": "ops.local.processes",
    "ops.reference": "scripts.reference",
    "ops.settings_reference": "scripts.settings_reference",
    "ops.stack": "ops.local.stack",
    "ops.status": "ops.local.status",
    "ops.topic_reference": "scripts.topic_reference",
    "pipeline.brokers": "pipeline.runtime.brokers",
    "pipeline.checkpoints": "pipeline.proofs.checkpoints",
    "pipeline.decoding": "pipeline.wire.encodings",
    "pipeline.digests": "pipeline.wire.digests",
    "pipeline.home": "pipeline.runtime.home",
    "pipeline.inputs": "documents",
    "pipeline.inputs.json_records": "documents.readers.records.json_records",
    "pipeline.inputs.json_values": "documents.readers.records.json_values",
    "pipeline.inputs.pdfs": "documents.readers.pages.pdfs",
    "pipeline.inputs.table_layout": "documents.readers.sheets.layout",
    "pipeline.inputs.table_rows": "documents.readers.sheets.rows",
    "pipeline.inputs.tables": "documents.readers.sheets.tables",
    "pipeline.inputs.web_pages": "documents.readers.markup.web_pages",
    "pipeline.inputs.word_files": "documents.readers.office.word_files",
    "pipeline.keyring": "pipeline.proofs.keyring",
    "pipeline.limits": "pipeline.wire.limits",
    "pipeline.logs": "pipeline.runtime.logs",
    "pipeline.memory": "pipeline.runtime.memory",
    "pipeline.merkle": "pipeline.proofs.merkle",
    "pipeline.messages": "pipeline.wire.messages",
    "pipeline.monitoring": "pipeline.runtime.metrics",
    "pipeline.records": "pipeline.wire.records",
    "pipeline.settings": "pipeline.runtime.settings",
    "pipeline.signing": "pipeline.proofs.signing",
    "pipeline.strict_json": "pipeline.wire.strict_json",
    "pipeline.tls": "pipeline.runtime.tls",
    "pipeline.topics": "pipeline.wire.topics",
    "pipeline.verdicts": "pipeline.wire.verdicts",
    "pipeline.verifier": "pipeline.proofs.verifier",
    "pipeline.web": "pipeline.runtime.web",
    "toolkit.attacks": "toolkit.attacks.edits",
    "toolkit.bench": "toolkit.benchmarks",
    "toolkit.bulk_model": "toolkit.writing.bulk_model",
    "toolkit.cache": "toolkit.data.cache",
    "toolkit.corpus": "toolkit.data.corpus",
    "toolkit.decoding": "toolkit.writing.decoding",
    "toolkit.disguises": "toolkit.attacks.disguises",
    "toolkit.eval": "toolkit.experiments",
    "toolkit.eval.capability": "toolkit.studies.capability",
    "toolkit.eval.data_sets": "toolkit.data.data_sets",
    "toolkit.eval.edits": "toolkit.attacks.editor",
    "toolkit.eval.experiment": "toolkit.experiments.definition",
    "toolkit.eval.forgery": "toolkit.studies.forgery",
    "toolkit.eval.harness": "toolkit.writing.harness",
    "toolkit.eval.identification": "toolkit.studies.identification",
    "toolkit.eval.line_up": "toolkit.studies.line_up",
    "toolkit.eval.on_stack": "toolkit.studies.on_stack",
    "toolkit.eval.paraphrase": "toolkit.attacks.paraphrase",
    "toolkit.eval.quick_cuts": "toolkit.writing.quick_cuts",
    "toolkit.eval.recovery": "toolkit.studies.recovery",
    "toolkit.eval.writer": "toolkit.writing.writer",
    "toolkit.fast_cpu": "toolkit.writing.fast_cpu",
    "toolkit.generations": "toolkit.writing.generations",
    "toolkit.intervals": "toolkit.experiments.intervals",
    "toolkit.scoring": "toolkit.studies.scoring",
    "toolkit.substitution": "toolkit.attacks.substitution",
    "vendor_adapters.examiner": "vendor_adapters.extraction.examiner",
    "vendor_adapters.generation": "vendor_adapters.engines.transformers.generation",
    "vendor_adapters.isolation": "vendor_adapters.extraction.isolation",
    "vendor_adapters.models": "vendor_adapters.engines.transformers.models",
    "vendor_adapters.serving.engine": "vendor_adapters.serving.decoding.engine",
    "vendor_adapters.serving.plans": "vendor_adapters.serving.prompts.plans",
    "vendor_adapters.serving.reply_text": "vendor_adapters.serving.decoding.reply_text",
    "vendor_adapters.serving.requests": "vendor_adapters.serving.api.requests",
    "vendor_adapters.serving.responses": "vendor_adapters.serving.api.answers",
    "vendor_adapters.vllm_marking": "vendor_adapters.engines.vllm.marking",
    "vendor_adapters.vllm_middleware": "vendor_adapters.engines.vllm.middleware",
    "vendor_adapters.vllm_offline": "vendor_adapters.engines.vllm.offline",
    "vendor_adapters.vllm_processor": "vendor_adapters.engines.vllm.processor",
    "vendor_adapters.vllm_replies": "vendor_adapters.engines.vllm.replies",
    "vendor_adapters.vllm_tickets": "vendor_adapters.engines.vllm.tickets",
    "vendor_adapters.vllm_v1_processor": "vendor_adapters.engines.vllm.v1_processor",
    "watermark.baselines": "watermark.schemes.baselines",
    "watermark.contexts": "watermark.text.contexts",
    "watermark.credid_passes": "watermark.schemes.credid.passes",
    "watermark.credid_scheme": "watermark.schemes.credid.scheme",
    "watermark.curves": "watermark.evidence.curves",
    "watermark.digest": "watermark.text.digest",
    "watermark.disguises": "watermark.text.disguises",
    "watermark.evidence": "watermark.evidence.bounds",
    "watermark.extraction": "watermark.reader.batches",
    "watermark.grading": "watermark.evidence.grading",
    "watermark.inquiry": "watermark.reader.tiers",
    "watermark.lookalikes": "watermark.text.lookalikes",
    "watermark.readings": "watermark.text.readings",
    "watermark.registry": "watermark.schemes.registry",
    "watermark.rewriting": "watermark.text.rewriting",
    "watermark.ring": "watermark.decoding.ring",
    "watermark.scheme": "watermark.interface",
    "watermark.search": "watermark.decoding.passages",
    "watermark.second_pass": "watermark.schemes.trellis.own_model",
    "watermark.spans": "watermark.decoding.spans",
    "watermark.tokenizer": "watermark.text.tokenizer",
    "watermark.trellis": "watermark.schemes.trellis.scheme",
    "watermark.viterbi": "watermark.decoding.viterbi",
}


def present_path(name: str) -> str:
    parts = name.split(".")
    for length in range(len(parts), 1, -1):
        if parts[0] == "credid" and (moved := PATHS.get(".".join(parts[1:length]))):
            # Where a module became a package, the package has its name, and forwards to it.
            if moved.startswith(f"{'.'.join(parts[1:length])}."):
                return name
            return ".".join(["credid", moved, *parts[length:]])
    return name


class _Alias(Loader):
    def __init__(self, target: ModuleSpec) -> None:
        self._target = target

    def exec_module(self, module: ModuleType) -> None:
        # An import returns whatever it finds here afterwards, so there is only ever one of each module.
        sys.modules[module.__name__] = import_module(self._target.name)

    def get_code(self, _: str) -> CodeType:
        """For `python -m`."""
        code: CodeType = self._target.loader.get_code(self._target.name)  # type: ignore[union-attr]
        return code


class _Finder(MetaPathFinder):
    def find_spec(
        self, fullname: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        if (present := present_path(fullname)) == fullname or (found := find_spec(present)) is None:
            return None
        return ModuleSpec(
            fullname, _Alias(found), origin=found.origin, is_package=bool(found.submodule_search_locations)
        )


sys.meta_path.insert(0, _Finder())


def forwarder(package: str) -> Callable[[str], Any]:
    """A package's `__getattr__`: the modules that it once held, or the names of the module that it once was."""
    own = package.removeprefix("credid.")
    paths = [own, *(old for old, present in PATHS.items() if present == own)]

    def find(name: str) -> Any:
        for old in paths:
            if f"{old}.{name}" in PATHS:
                return import_module(f"credid.{old}.{name}")
        if own in PATHS and not name.startswith("__") and find_spec(f"{package}.{name}") is None:
            return getattr(import_module(f"credid.{PATHS[own]}"), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
