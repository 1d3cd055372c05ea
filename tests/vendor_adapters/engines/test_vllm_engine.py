"""On vLLM itself. `VLLM_PYTHON` names a Python that has vLLM and credid; without it these tests are skipped."""

import json
import os
import re
import subprocess
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx
import openai
import pytest

from credid.ops.local.processes import Process, answers, stop_all
from credid.pipeline.runtime.ports import free_port
from tests.harness.stacks import DISTILGPT2, eventually, scrape

PYTHON = os.environ.get("VLLM_PYTHON")
# Or v1_processor, where vLLM runs its older model runner.
MODULE = os.environ.get("VLLM_PROCESSOR", "processor")
GUIDE = (Path(__file__).parents[3] / "docs" / "vllm.md").read_text()
KEY = "the-key-of-this-test-server"
START_S = 900

pytestmark = [
    pytest.mark.skipif(not PYTHON, reason="VLLM_PYTHON does not name a Python with vLLM"),
    pytest.mark.timeout(2 * START_S),
    pytest.mark.filterwarnings("ignore:deprecated:DeprecationWarning"),
]


def example(language):
    text = re.search(f"```{language}\n(.*?)```", GUIDE, re.DOTALL)[1]
    text = text.replace("acme", "borealis").replace("openai-community/gpt2", DISTILGPT2)
    return text.replace("vllm.processor", f"vllm.{MODULE}")


def environment(stack):
    return {
        "CREDID_HOME": str(stack.home.path),
        "CREDID_VLLM_VENDOR": "borealis",
        "PATH": f"{Path(PYTHON).parent}{os.pathsep}{os.environ['PATH']}",
        "VLLM_NO_USAGE_STATS": "1",
        "VLLM_HOST_IP": "127.0.0.1",
        "GLOO_SOCKET_IFNAME": "lo",
    }


def assert_named(stack, text_by_generation):
    verdicts = stack.client.audit_many(text_by_generation.values())
    found = [(one.generation_id, one.verbatim) for verdict in verdicts for one in verdict.attributions]
    assert found == [(generation, True) for generation in text_by_generation]


@pytest.fixture(scope="module")
def client(stack, tmp_path_factory):
    port = free_port()
    # Too small a cache for the requests that come together, so that some are preempted and resumed.
    cramped = "--max-model-len 128 --block-size 32 --num-gpu-blocks-override 9 --max-num-batched-tokens 128"
    options = f"--host 127.0.0.1 --port {port} --api-key {KEY} --enforce-eager --dtype float32 {cramped}"
    command = ["bash", "-c", f"exec {example('sh').strip()} {options} --max-num-seqs 6"]
    log_file = tmp_path_factory.mktemp("vllm") / "serve.log"
    server = Process("vllm", command, log_file, lambda: answers(port, "/health"), environment=environment(stack))
    server.start()
    try:
        eventually(lambda: server.pid is None or server.is_ready(), START_S)
        assert server.pid, log_file.read_text()[-5000:]
        yield openai.OpenAI(base_url=f"http://127.0.0.1:{port}/v1", api_key=KEY, max_retries=0)
    finally:
        stop_all([server])


def test_vllm_serve_marks_requests_that_are_batched_and_preempted(stack, client):
    def ask(number):
        tokens = 70 + 6 * number
        options = {"top_p": 0.95, "presence_penalty": 0.5, "temperature": 1.1} if number % 2 else {}
        answer = client.completions.with_raw_response.create(
            model=DISTILGPT2,
            prompt=f"Chapter {number}. The harbour town",
            max_tokens=tokens,
            stream=number < 3,
            # So small a model may otherwise fall into a loop, in which nothing can be marked.
            extra_body={"min_tokens": tokens, "repetition_penalty": 1.3},
            **options,
        )
        chunks = answer.parse() if number < 3 else [answer.parse()]
        return answer.headers["credid-generation-id"], "".join(chunk.choices[0].text for chunk in chunks)

    with ThreadPoolExecutor(6) as pool:
        assert_named(stack, dict(pool.map(ask, range(6))))
    assert scrape([str(client.base_url).replace("v1/", "metrics")], "vllm:num_preemptions_total") > 0


@pytest.mark.parametrize(
    ("path", "body", "cause"),
    [
        ("completions", {"prompt": "a", "n": 2}, "n must be 1"),
        ("completions", {"prompt": ["a", "b"]}, "one prompt a request"),
        ("completions", {"prompt": "a", "use_beam_search": True}, "no CredID ticket"),
    ],
)
def test_vllm_serve_refuses_what_it_cannot_mark(client, path, body, cause):
    answer = httpx.post(f"{client.base_url}{path}", json=body, headers={"authorization": f"Bearer {KEY}"}, timeout=60)
    assert answer.status_code == 400
    assert cause in answer.text


def test_the_guides_offline_example(stack, tmp_path):
    script = example("python").replace("logits_processors=", "enforce_eager=True, logits_processors=")
    script = script.replace("max_tokens=200", "max_tokens=80, min_tokens=80")
    script += (
        "    import json\n    json.dump({one.generation_id: one.text for one in replies}, open('out.json', 'w'))\n"
    )
    (tmp_path / "example.py").write_text(script)
    subprocess.run([PYTHON, "example.py"], cwd=tmp_path, env=os.environ | environment(stack), check=True)
    replies = json.loads((tmp_path / "out.json").read_text())
    assert len(set(replies.values())) == 2
    assert_named(stack, replies)
