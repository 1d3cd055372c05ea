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
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType, SimpleNamespace

import numpy as np
import platformdirs
import pytest
import torch

from credid.pipeline.errors import SettingsError
from credid.renamed import present_path
from credid.vendor_adapters.engines.vllm.marking import RequestMark
from credid.vendor_adapters.engines.vllm.offline import require_processor
from credid.vendor_adapters.engines.vllm.tickets import ARGUMENT, admit, ticket_for
from credid.vendor_adapters.vendor import Generation
from credid.watermark import Epoch, get_scheme
from credid.watermark.reader.strength import reply_evidence
from tests.watermark.support import tokenizer

VOCAB = 40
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


def new_generation(scheme="trellis"):
    epoch = Epoch("e" * 32, scheme, secrets.token_bytes(32), 32, get_scheme(scheme).resolve_params({}, 32))
    return Generation(secrets.token_hex(16), epoch, secrets.randbits(32))


def sampling_params(generation, **options):
    neutral = {"n": 1, "temperature": 1.0, "top_k": 0, "top_p": 1.0, "min_p": 0.0}
    penalties = {"repetition_penalty": 1.0, "frequency_penalty": 0.0, "presence_penalty": 0.0}
    return SimpleNamespace(**neutral | penalties | options, extra_args=generation and ticket_for(generation))


def model_logits(tokens):
    # From a small set, so that fresh keys cannot lead to one on the very edge of top-p.
    return torch.tensor(np.random.default_rng(sum(tokens) % 16).normal(0, 1.5, VOCAB), dtype=torch.float32)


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
        marker = get_scheme("trellis").marker(epoch, [self.generation.seed], sampling=is_sampled, model=None)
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
    generation = new_generation() if chance.random() < 0.85 else None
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
    for _ in range(150):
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
    params, logits, counts = (
        sampling_params(None, temperature=0.7, top_k=6, top_p=0.9),
        model_logits([1]),
        np.zeros(VOCAB),
    )
    for _ in range(1500):
        scores = logits[None].clone()
        RequestMark(new_generation(), params).apply(scores, np.array([3, 4]))
        counts[int(scores.argmax())] += 1
    # Over 6 standard deviations for any token.
    assert np.abs(counts / 1500 - warped(logits, params).numpy()).max() < 0.08


@pytest.mark.parametrize("name", INTERFACES)
def test_a_request_that_could_not_be_marked_is_not_admitted(load, name):
    kind, _ = load(name)
    kind.validate_params(sampling_params(new_generation()))
    with pytest.raises(ValueError, match="no CredID ticket"):
        kind.validate_params(sampling_params(None))
    with pytest.raises(ValueError, match="n must be 1"):
        kind.validate_params(sampling_params(new_generation(), n=2))


def test_speculative_decoding_is_refused(load):
    with pytest.raises(SettingsError, match="speculative"):
        load("vllm_processor")[0](SimpleNamespace(speculative_config=object()), None)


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
