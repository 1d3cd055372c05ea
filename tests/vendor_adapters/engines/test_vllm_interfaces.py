"""The processors against vLLM's own interface files, which are fetched once into the user's cache.

The engine is played here: it moves requests about, and samples after the processor as vLLM does.
"""

import importlib
import random
import secrets
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import dataclass, field, replace
from itertools import cycle
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import platformdirs
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from credid.pipeline.errors import SettingsError
from credid.renamed import present_path
from credid.vendor_adapters.engines.vllm import marking
from credid.vendor_adapters.engines.vllm.checks import check_tokenizer
from credid.vendor_adapters.engines.vllm.cuts import Cuts, beyond_nucleus, cut
from credid.vendor_adapters.engines.vllm.marking import RequestMark, mark_batch
from credid.vendor_adapters.engines.vllm.offline import require_processor
from credid.vendor_adapters.engines.vllm.tickets import ARGUMENT, admit, ticket_for
from credid.vendor_adapters.vendor import Generation
from credid.watermark import Epoch, get_scheme
from credid.watermark.reader.strength import reply_evidence
from tests.watermark.support import SMALL_MODEL, tokenizer

VOCAB = 58
ENGINE = SimpleNamespace(speculative_config=None, watermark_config=None)
# Our module: the release of vLLM, and the package whose interface it implements.
INTERFACES = {
    "vllm_processor": ("0.35.0", "vllm.v1.worker.gpu.sample.logits_processor"),
    "vllm_v1_processor": ("0.32.0", "vllm.v1.sample.logits_processor"),
}


def interface_source(release, package):
    cached = platformdirs.user_cache_path("credid") / "vllm" / release / f"{package}.py"
    if not cached.exists():
        with tempfile.TemporaryDirectory() as folder:
            options = ["--no-deps", "--no-cache-dir", "--only-binary=:all:", f"--dest={folder}", f"vllm=={release}"]
            if subprocess.run([sys.executable, "-m", "pip", "download", *options], capture_output=True).returncode:
                pytest.skip(f"pip could not fetch the wheel of vLLM {release}")
            with zipfile.ZipFile(next(Path(folder).iterdir())) as wheel:
                cached.parent.mkdir(parents=True, exist_ok=True)
                cached.write_bytes(wheel.read(f"{package.replace('.', '/')}/interface.py"))
    return cached


@pytest.fixture(autouse=True)
def own_home(tmp_path, monkeypatch):
    monkeypatch.setenv("CREDID_HOME", str(tmp_path))
    torch.manual_seed(0)


@pytest.fixture
def load(monkeypatch):
    def processor_and_interface(name):
        release, package = INTERFACES[name]
        source, interface, root = interface_source(release, package), ModuleType(package), ModuleType("vllm")
        root.SamplingParams = SimpleNamespace
        monkeypatch.setitem(sys.modules, "vllm", root)
        monkeypatch.setitem(sys.modules, package, interface)
        exec(compile(source.read_text(), source, "exec"), vars(interface))
        for path in (f"credid.vendor_adapters.{name}", present_path(f"credid.vendor_adapters.{name}")):
            monkeypatch.delitem(sys.modules, path, raising=False)
        return importlib.import_module(f"credid.vendor_adapters.{name}").MarkingProcessor, interface

    return processor_and_interface


def new_generation(scheme="trellis", chance=None):
    """Under one of two keys, so that a batch holds both several epochs and several requests of one."""
    chance = chance or random.Random(0)
    key, params = bytes([chance.randrange(2)]) * 32, get_scheme(scheme).resolve_params({}, 32)
    if scheme != "lanes":
        return Generation(secrets.token_hex(16), Epoch("e" * 32, scheme, key, 32, params), chance.getrandbits(32))
    epoch = Epoch("e" * 32, scheme, key, 32, params | {"opening": 0.0}, tokenizer())
    return Generation(secrets.token_hex(16), epoch, chance.randrange(64))


def sampling_params(generation, **options):
    neutral = {"n": 1, "temperature": 1.0, "top_k": 0, "top_p": 1.0, "min_p": 0.0}
    penalties = {"repetition_penalty": 1.0, "frequency_penalty": 0.0, "presence_penalty": 0.0}
    return SimpleNamespace(**neutral | penalties | options, extra_args=generation and ticket_for(generation))


def model_logits(tokens):
    logits = torch.tensor(np.random.default_rng(sum(tokens) % 16).normal(0, 1.5, VOCAB), dtype=torch.float32)
    # Of gpt2's first tokens, the capitals and a few signs: none is silent or shares a class, so `lanes` draws nothing.
    return logits.index_fill_(0, torch.tensor([1, 2, 6, 9, 10, 12, 8, 13, *range(15, 25), 29]), -torch.inf)


def warped(logits, params):
    """What vLLM does after the processors, written out apart from the code under test."""
    probs = (logits / params.temperature).softmax(0)
    probs[probs < params.min_p * probs.max()] = 0
    order = probs.argsort(descending=True)
    probs[order[params.top_k or VOCAB :]] = 0
    ranked = probs[order] / probs.sum()
    probs[order[ranked.cumsum(0) - ranked >= params.top_p]] = 0
    return probs / probs.sum()


@dataclass
class Request:
    generation: Generation | None
    params: SimpleNamespace
    prompt: list
    reply: list = field(default_factory=list)

    def logits(self):
        return model_logits(self.prompt + self.reply)

    def penalised(self, logits):
        params, logits = self.params, logits.clone()
        for token in {*self.prompt, *self.reply}:
            logits[token] *= params.repetition_penalty ** (-1 if logits[token] > 0 else 1)
        for token in set(self.reply):
            logits[token] -= params.frequency_penalty * self.reply.count(token) + params.presence_penalty
        return logits

    def step(self, processed):
        """Sample as vLLM would, and require what the scheme gives when it runs last, on this request alone."""
        params, scores = self.params, self.logits()
        if self.generation is None:
            assert torch.equal(processed, scores)
            return self.reply.append(int(scores.argmax()))
        is_sampled, epoch = params.temperature > 0, self.generation.epoch
        marker = get_scheme(epoch.scheme).marker(epoch, [self.generation.seed], sampling=is_sampled, model=None)
        replies = np.array([self.reply], np.int32)
        if not is_sampled:
            assert torch.equal(processed, marker(replies, scores[None])[0])
            return self.reply.append(int(processed.argmax()))
        probs = warped(self.penalised(processed), params)
        expected = marker(replies, warped(self.penalised(scores), params).log()[None])[0].softmax(0)
        assert torch.allclose(probs, expected, atol=1e-5)
        return self.reply.append(int(probs.multinomial(1)))


def new_request(chance, *, penalties):
    options = chance.choice(
        [{}, {"temperature": 0.0}, {"temperature": 0.6, "top_p": 0.8}, {"temperature": 1.5, "top_k": 5, "min_p": 0.2}]
    )
    if penalties and chance.random() < 0.5:
        options |= {"repetition_penalty": 1.5, "frequency_penalty": 0.7, "presence_penalty": 1.0}
    generation = new_generation(chance.choice(["lanes", "trellis"]), chance) if chance.random() < 0.85 else None
    prompt = chance.choices(range(VOCAB), k=chance.randint(1, 6))
    return Request(generation, sampling_params(generation, **options), prompt)


def next_request(chance, preempted, *, penalties=False):
    return preempted.pop() if preempted and chance.random() < 0.7 else new_request(chance, penalties=penalties)


def test_marks_follow_their_slots_while_rows_are_shuffled_and_requests_resumed(load):
    kind, vllm = load("vllm_processor")
    chance, slots, preempted, resumed = random.Random(1), {}, [], 0
    states = vllm.LogitsProcRequestState(
        device=torch.device("cpu"),
        max_num_reqs=5,
        vocab_size=VOCAB,
        all_token_ids=SimpleNamespace(gpu=torch.zeros(5, 200, dtype=torch.int32)),
        prompt_len=SimpleNamespace(np=np.zeros(5, np.int32)),
        prefill_len=SimpleNamespace(np=np.zeros(5, np.int32)),
        total_len=None,
    )
    processor = kind(ENGINE, states)
    for _ in range(120):
        for slot in range(5):
            if slot not in slots or chance.random() < 0.15:
                preempted += [slots[slot]] if slot in slots else []
                chance.shuffle(preempted)
                slots[slot] = request = next_request(chance, preempted)
                resumed += bool(request.reply)
                states.prompt_len.np[slot] = len(request.prompt)
                states.prefill_len.np[slot] = len(request.prompt + request.reply)
                assert processor.add_request(slot, request.params) == bool(request.generation)
        processor.apply_staged_writes()
        rows = chance.sample(range(5), chance.randint(1, 5))
        histories = [slots[slot].prompt + slots[slot].reply for slot in rows]
        for slot, tokens in zip(rows, histories, strict=True):
            states.all_token_ids.gpu[slot, : len(tokens)] = torch.tensor(tokens)
        lengths = np.array([len(tokens) for tokens in histories])
        context = vllm.LogitsContext(
            expanded_idx_mapping=torch.tensor(rows),
            idx_mapping=torch.tensor(rows),
            idx_mapping_np=np.array(rows),
            expanded_local_pos=torch.zeros(len(rows)),
            input_ids=torch.tensor([tokens[-1] for tokens in histories]),
            pos=torch.tensor(lengths - 1),
            seq_lens_upper_bound_np=lengths,
        )
        processed = processor.apply(torch.stack([slots[slot].logits() for slot in rows]), context)
        for slot, scores in zip(rows, processed, strict=True):
            slots[slot].step(scores)
    assert resumed > 20


def test_marks_follow_their_requests_through_add_remove_move_and_swap(load):
    kind, vllm = load("vllm_v1_processor")
    processor, ways = kind(ENGINE, torch.device("cpu"), False), vllm.MoveDirectionality
    chance, batch, preempted, seen = random.Random(2), [], [], []
    assert not processor.is_argmax_invariant()
    for _ in range(120):
        holes, added, moved = [row for row in range(1, len(batch)) if chance.random() < 0.15], [], []
        leaving = [batch[row] for row in holes]
        for _ in range(chance.choice([0, 0, 1, 2]) if batch else 3):
            request, row = next_request(chance, preempted, penalties=True), holes.pop(0) if holes else len(batch)
            batch[row : row + 1] = [request]
            added.append((row, request.params, request.prompt, request.reply))
            seen += ["resumed"] if request.reply else []
        for row in reversed(holes):
            last = batch.pop()
            if row < len(batch):
                batch[row] = last
                moved.append((len(batch), row, ways.UNIDIRECTIONAL))
        if len(batch) > 1 and chance.random() < 0.4:
            one, other = chance.sample(range(len(batch)), 2)
            batch[one], batch[other] = batch[other], batch[one]
            moved.append((one, other, ways.SWAP))
        preempted += leaving
        seen += [way for *_, way in moved]
        update = vllm.BatchUpdate(batch_size=len(batch), removed=holes, added=added, moved=moved)
        processor.update_state(update if holes or added or moved else None)
        for request, scores in zip(batch, processor.apply(torch.stack([one.logits() for one in batch])), strict=True):
            request.step(scores)
    assert min(seen.count(event) for event in ("resumed", ways.SWAP, ways.UNIDIRECTIONAL)) > 10


def test_over_many_seeds_the_token_has_the_distribution_that_the_caller_asked_for():
    params, logits = sampling_params(None, temperature=0.7, top_k=6, top_p=0.9), model_logits([1])
    chance, scores = random.Random(0), logits.repeat(1500, 1)
    marks = {row: RequestMark(new_generation(chance=chance), params) for row in range(1500)}
    for mark in marks.values():
        mark.extend([3, 4])
    mark_batch(scores, marks)
    # Over 6 standard deviations for any token.
    assert (scores.argmax(1).bincount(minlength=VOCAB) / 1500 - warped(logits, params)).abs().max() < 0.08


def test_an_opening_follows_its_request_from_row_to_row():
    """Each fresh token spends log 2 nats, so there are three of them and eight replies."""
    epoch = replace(new_generation("lanes").epoch, params={"opening": 2.0})
    marks = [RequestMark(Generation("0" * 32, epoch, 5), sampling_params(None)) for _ in range(150)]
    for step in range(10):
        running = [mark for mark in marks[: 50 * (step + 1)] if mark.length < 8]
        random.Random(step).shuffle(running)
        scores = torch.full((len(running), VOCAB), -torch.inf).index_fill_(1, torch.tensor([40, 41]), 0)
        mark_batch(scores, dict(enumerate(running)))
        for mark, token in zip(running, scores.argmax(1).tolist(), strict=True):
            mark.extend([token])
    assert len(np.unique([mark.reply for mark in marks], axis=0)) == 8


@pytest.mark.parametrize("scheme", ["lanes", "trellis"])
def test_one_request_can_be_marked_with_any_reply_in_any_order(scheme):
    generation, params = new_generation(scheme), sampling_params(None)
    kept = RequestMark(generation, params)
    for reply in ([33], [33, 34, 35], [33, 36, 35, 37], [38]):
        scores, expected = model_logits(reply)[None], model_logits(reply)[None]
        kept.apply(scores, np.array(reply))
        RequestMark(generation, params).apply(expected, np.array(reply))
        assert torch.equal(scores, expected)
        assert scores.isfinite().sum() == 1


@pytest.mark.parametrize("marks_last", [True, False])
def test_another_packages_scheme_gets_each_row_before_or_after_the_cuts(marks_last, monkeypatch):
    seen = {}

    def marker(epoch, seeds, *, sampling, model):
        def mark(replies, scores):
            seen[seeds[0]] = replies.tolist(), int(scores.isfinite().sum())
            return scores.index_fill(1, scores.argmax(1), -torch.inf)

        return mark

    outside = SimpleNamespace(marks_last=marks_last, marker=marker)
    monkeypatch.setattr(marking, "get_scheme", lambda _: outside)
    params = sampling_params(None, top_k=3, temperature=0.5)
    marks = {row: RequestMark(replace(new_generation(), seed=row), params) for row in (0, 2)}
    marks[2].extend([7, 8])
    before = torch.randn(3, VOCAB)
    after = before.clone()
    mark_batch(after, marks)
    left = 3 if marks_last else VOCAB
    assert seen == {0: ([[]], left), 2: ([[7, 8]], left)}
    assert after.isfinite().sum(1).tolist() == [left - 1, VOCAB, left - 1]
    assert torch.equal(after[after.isfinite()], before[after.isfinite()])


CUTS = [
    {},
    {"top_p": 0.9},
    {"top_p": 0.3, "temperature": 1.7},
    {"top_p": 1e-9, "top_k": 5},
    {"top_k": 30, "top_p": 0.8, "min_p": 0.05},
    {"top_k": 1000, "top_p": 0.7},
    {"top_k": 2},
    {"top_k": 6, "top_p": 0.6, "temperature": 0.5},
]


@pytest.mark.parametrize("options", [CUTS, CUTS[-2:], CUTS[:1]], ids=["mixed", "few", "none"])
def test_each_row_of_a_batch_gets_its_own_cuts(options):
    params, logits = [sampling_params(None, **each) for each in options], 2 * torch.randn(len(options), VOCAB)
    expected = torch.stack([warped(*row) for row in zip(logits, params, strict=True)])
    assert torch.allclose(cut(logits, list(map(Cuts.of, params))).spread(VOCAB).softmax(1), expected, atol=1e-6)


@pytest.mark.parametrize("spread", [0, 0.1, 4])
def test_top_p_with_no_sort_keeps_what_a_sort_does_even_among_equal_logits(spread):
    logits, top_ps = (spread * torch.randn(4, 3001)).bfloat16().float(), torch.tensor([[1e-9], [0.5], [0.9], [0.99]])
    probs = logits.softmax(1)
    ranked, order = probs.double().sort(descending=True, stable=True)
    expected = torch.empty(4, 3001, dtype=torch.bool).scatter_(1, order, ranked.cumsum(1) - ranked >= top_ps)
    assert torch.equal(beyond_nucleus(probs, top_ps), expected)
    assert not beyond_nucleus(probs, torch.full((4, 1), torch.inf))[probs > 0].any()
    on_a_cpu = cut(logits, [Cuts(1, 0, 0, top_p) for (top_p,) in top_ps.tolist()]).spread(3001)
    assert torch.equal(on_a_cpu.isinf(), expected)


class Operations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.on_vocabulary = []

    def __torch_dispatch__(self, function, _, arguments=(), keywords=None):
        result = function(*arguments, **keywords or {})
        tensors = [each for each in (*arguments, result) if isinstance(each, torch.Tensor)]
        if large := {each.device.type for each in tensors if max(each.shape, default=0) > 10_000}:
            self.on_vocabulary.append(large)
        return result


def test_off_the_cpu_a_batch_takes_as_many_operations_for_64_rows_as_for_18_and_none_on_the_host():
    """A meta tensor has no values, so any read of one raises."""

    def operations(rows):
        kinds = cycle(sampling_params(None, **each) for each in [*CUTS, {"temperature": 0.0}])
        marks = {row: RequestMark(new_generation("lanes", random.Random(row)), next(kinds)) for row in range(rows)}
        logits = torch.empty(rows, 152_000, device="meta")
        mark_batch(logits, marks)  # which sends the vocabulary's classes, once
        with Operations() as seen:
            mark_batch(logits, marks)
        return seen.on_vocabulary

    few, many = operations(18), operations(64)
    assert len(many) == len(few) > 0
    assert set.union(*many) == {"meta"}


@pytest.mark.parametrize("name", INTERFACES)
def test_a_request_that_could_not_be_marked_is_not_admitted(load, name):
    kind, _ = load(name)
    kind.validate_params(sampling_params(new_generation()))
    with pytest.raises(ValueError, match="no CredID ticket"):
        kind.validate_params(sampling_params(None))
    with pytest.raises(ValueError, match="n must be 1"):
        kind.validate_params(sampling_params(new_generation(), n=2))
    with pytest.raises(ValueError, match="needs its tokenizer"):
        kind.validate_params(sampling_params(Generation("0" * 32, Epoch("e" * 32, "lanes", bytes(32), 32, {}), 0)))


@pytest.mark.parametrize(
    ("config", "reason"),
    [
        ({"speculative_config": object()}, "speculative decoding: .* Remove --speculative-config"),
        ({"model_config": SimpleNamespace(is_diffusion=True)}, "diffusion model: .* all at once"),
        ({"diffusion_config": object()}, "diffusion model"),
        ({"watermark_config": object()}, "only one mark"),
        ({"model_config": SimpleNamespace(enable_trace_replay=True)}, "trace replay"),
        ({}, "Rust front end"),
    ],
)
@pytest.mark.parametrize("name", INTERFACES)
def test_an_engine_that_would_send_unmarked_text_does_not_start(load, monkeypatch, name, config, reason):
    monkeypatch.setenv("VLLM_USE_RUST_FRONTEND", "0" if config else "1")
    rest = [None] if name == "vllm_processor" else [torch.device("cpu"), False]
    with pytest.raises(SettingsError, match=reason):
        load(name)[0](SimpleNamespace(**vars(ENGINE) | config), *rest)


class OwnKindOfTokenizer:
    """As vLLM's for Mistral: no `backend_tokenizer`, and a first space is dropped."""

    all_special_ids = (50256,)

    def __init__(self, spellings):
        self._spellings = spellings

    def __len__(self):
        return len(self._spellings)

    def decode(self, ids):
        return b"".join(self._spellings[each] for each in ids).decode().removeprefix(" ")


def test_a_tokenizer_of_vllms_own_is_judged_by_what_its_ids_spell():
    enrolled = SimpleNamespace(model="m", source=SMALL_MODEL, tokenizer_fingerprint=tokenizer().outline)
    vendor, spellings = SimpleNamespace(model=enrolled), tokenizer().vocabulary.spellings
    check_tokenizer(vendor, OwnKindOfTokenizer(spellings))
    swapped = [*spellings[:40_000], spellings[40_001], spellings[40_000], *spellings[40_002:]]
    for other in (swapped, spellings[:30_000]):
        with pytest.raises(SettingsError, match="OwnKindOfTokenizer spells tokens otherwise"):
            check_tokenizer(vendor, OwnKindOfTokenizer(other))


@pytest.mark.parametrize("made_up", [None, "text", 7, ["a"], "é"])
def test_a_ticket_of_another_home_or_a_made_up_one_is_refused(tmp_path, monkeypatch, made_up):
    params = sampling_params(new_generation())
    if made_up is None:
        monkeypatch.setenv("CREDID_HOME", str(tmp_path / "other"))
    else:
        params.extra_args[ARGUMENT] = made_up
    with pytest.raises(ValueError, match="not sealed"):
        admit(params)


def test_a_scheme_that_needs_the_model_gets_no_ticket():
    with pytest.raises(SettingsError, match="passes of its own"):
        ticket_for(new_generation("credid"))


@pytest.mark.parametrize("listed", [None, ["credid.vendor_adapters.vllm_processor:MarkingProcessor", "other:Bias"]])
def test_an_engine_whose_last_processor_is_not_ours_is_refused(listed):
    with pytest.raises(SettingsError, match="last logits processor"):
        require_processor(SimpleNamespace(model_config=SimpleNamespace(logits_processors=listed)))


@pytest.mark.parametrize(
    ("options", "floor", "is_marked"),
    [
        ({"temperature": 0.7, "top_p": 0.9}, 0, True),
        ({"temperature": 0.0}, 0, True),
        ({"top_k": 1}, 0, False),
        ({"top_k": 1}, 20, True),
    ],
    ids=str,
)
def test_a_ticket_carries_all_that_lanes_and_the_floor_need(load, options, floor, is_marked):
    kind, vllm = load("vllm_v1_processor")
    epoch = Epoch("e" * 32, "lanes", bytes(32), 32, {}, tokenizer())
    params = sampling_params(Generation("0" * 32, epoch, 7, floor), **options)
    processor, reply = kind(ENGINE, torch.device("cpu"), False), []
    processor.update_state(vllm.BatchUpdate(batch_size=1, removed=[], added=[(0, params, [1], reply)], moved=[]))
    torch.manual_seed(0)
    for _ in range(120):
        logits = torch.full((1, 3000), -torch.inf).index_put_(
            (torch.tensor(0), torch.randint(1000, 3000, (20,))), torch.randn(20)
        )
        processed = processor.apply(logits)[0]
        reply.append(int(processed.argmax()))
    assert (reply_evidence(np.array(reply), epoch, 7) > 12) == is_marked
