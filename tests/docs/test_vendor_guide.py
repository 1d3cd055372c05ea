"""The vendor's guide, example by example, as a new vendor with a home of its own."""

import os
import re
import subprocess
import sys
import uuid
from pathlib import Path

import pytest

from credid.ops.local.processes import Process, answers
from credid.pipeline.runtime.ports import free_port
from credid.vendor_adapters.engines.transformers.models import load_model
from tests.harness.chat import CHAT_MODEL
from tests.harness.stacks import GPT2, live_stack, running
from tests.harness.tiny_model import save_tiny_model
from tests.vendor_adapters.engines.gguf_files import needs_llama_cpp, write_gguf

DOCS = Path(__file__).parents[2] / "docs"
GUIDE = (DOCS / "vendor.md").read_text()
PORT, API_KEY = free_port(), uuid.uuid4().hex
# Short, never cut shorter by the model, and so free in its choices that no reply is weak by bad luck.
SUBSTITUTES = {
    GPT2: "tiny",
    "8000": str(PORT),
    "$(openssl rand -hex 24)": API_KEY,
    "max_new_tokens=200": "max_new_tokens=80, min_new_tokens=80",
    "max_tokens=200": "max_tokens=80, extra_body={'min_tokens': 80}",
    "n_ctx=2048": "n_ctx=512, n_threads=1, n_threads_batch=1",
    "max_tokens=300": "max_tokens=100, temperature=3, top_p=1, min_p=0, logit_bias=dict.fromkeys(range(17), -100)",
}


def example(heading, language):
    section = GUIDE.partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    (text,) = re.findall(f"```{language}\n(.*?)```", section, re.DOTALL)
    for written, used in SUBSTITUTES.items():
        text = text.replace(written, used)
    return text


class Newcomer:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.home = folder, stack, folder / "home"
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self._environment = {"CREDID_HOME": str(self.home), "PATH": path}

    def run(self, script):
        options = {"cwd": self.folder, "env": os.environ | self._environment, "capture_output": True, "text": True}
        return subprocess.run(["bash", "-ec", script], **options)

    def background(self, heading):
        script, port = re.sub(r"^(.*) &$", r"exec \1", example(heading, "sh"), flags=re.MULTILINE), free_port()
        environment = self._environment | {"CREDID_METRICS__PORT": str(port)}
        log_file = self.folder / f"{port}.log"
        return running(
            Process(heading, ["bash", "-ec", script], log_file, lambda: answers(port, "/readyz"), None, environment)
        )

    def assert_named(self, generation_id, text):
        (found,) = self.stack.audit(text).attributions
        assert (found.vendor, found.generation_id, found.verbatim) == ("acme", generation_id, True)


@pytest.fixture(scope="module")
def newcomer(stack, tmp_path_factory):
    # A stack of its own, on the shared broker: the guide adds a vendor, whose votes other tests would not expect.
    with live_stack(tmp_path_factory.mktemp("ttp"), [], bootstrap=stack.settings.kafka.bootstrap) as operator:
        vendor = Newcomer(tmp_path_factory.mktemp("vendor"), operator)
        save_tiny_model(vendor.folder / "tiny")
        (vendor.folder / "invitation.txt").write_text(operator.run("vendor", "invite", "acme").stdout)
        assert "acme is enrolled" in vendor.run(example("Enrol", "sh")).stdout
        with vendor.background("Run the extractor"):
            yield vendor


def mark_a_reply(newcomer, monkeypatch):
    monkeypatch.setenv("CREDID_HOME", str(newcomer.home))
    loaded = load_model(str(newcomer.folder / "tiny"))
    names = {"model": loaded.model, "tokenizer": loaded.hf_tokenizer}
    exec(example("Mark replies", "python"), names)
    return names["reply"]


def test_five_lines_mark_a_reply_with_a_rotated_key_and_the_same_extractor(newcomer, monkeypatch):
    credentials = newcomer.home / "vendors" / "acme.json"
    before = credentials.read_text()
    assert newcomer.run(example("Rotate the key", "sh")).returncode == 0
    assert credentials.read_text() != before
    assert len([line for line in example("Mark replies", "python").splitlines() if line]) == 5
    reply = mark_a_reply(newcomer, monkeypatch)
    newcomer.assert_named(reply.generation_id, reply.text)


def test_the_doctor_finds_nothing_wrong(newcomer):
    done = newcomer.run(example("Check the set-up", "sh"))
    assert done.returncode == 0, done.stdout + done.stderr
    assert [line.split()[0] for line in done.stdout.splitlines()] == ["ok"] * 9


def test_the_server_marks_its_reply_and_logs_no_prompt(newcomer, monkeypatch):
    monkeypatch.setenv("CREDID_API_KEY", API_KEY)
    names = {}
    with newcomer.background("Serve OpenAI's API") as server:
        exec(example("Serve OpenAI's API", "python"), names)
    newcomer.assert_named(names["choice"].generation_id, names["choice"].message.content)
    log = server.log_file.read_text()
    assert f"ready http://127.0.0.1:{PORT}/v1" in log
    assert [secret for secret in ("harbour", API_KEY, "Traceback") if secret in log] == []


@needs_llama_cpp
def test_a_real_chat_model_is_enrolled_and_marks_from_its_gguf_file_alone(newcomer, monkeypatch):
    """Last, since it becomes the vendor's newest model."""
    write_gguf(CHAT_MODEL, file := newcomer.folder / "smollm2.gguf", split="smollm")
    done = newcomer.run(example("llama.cpp", "sh").replace(file.name, str(file)))
    assert done.returncode == 0, done.stderr
    monkeypatch.setenv("CREDID_HOME", str(newcomer.home))
    names = {}
    exec(example("llama.cpp", "python"), names)
    choice = names["choice"]
    (found,) = newcomer.stack.audit(choice["message"]["content"]).attributions
    assert (found.model, found.assurance) == ("smollm2", "recomputed")
    assert (found.generation_id, found.verbatim) == (choice["generation_id"], True)


def test_its_links_lead_somewhere():
    targets = re.findall(r"]\(([^)#]+)", GUIDE + (DOCS / "deployment.md").read_text())
    assert targets
    assert [target for target in targets if not (DOCS / target).exists()] == []
