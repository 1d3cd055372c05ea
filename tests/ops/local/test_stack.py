"""`credid up` over its whole life, beside another stack."""

import os
import signal

import psutil
import pytest
import torch
from transformers import AutoModelForCausalLM, AutoTokenizer

from credid.pipeline.errors import UnavailableError
from credid.vendor_adapters import Vendor
from tests.harness.stacks import GPT2, credid, eventually, live_stack, named, salad
from tests.harness.tiny_model import WORDS, save_tiny_model

QUIET = {"checker": {"proxy": ""}, "stack": {"monitoring": False, "console": False}}


def family(stack):
    supervisor = psutil.Process(stack.pid("ttp")).parent()
    return [supervisor, *supervisor.children(recursive=True)]


def all_gone(processes):
    return not any(one.is_running() and one.status() != psutil.STATUS_ZOMBIE for one in processes)


def test_everything_listens_on_loopback_only(stack):
    sockets = [one for process in family(stack) for one in process.net_connections() if one.status == "LISTEN"]
    assert len(sockets) >= 10
    assert {one.laddr.ip.removeprefix("::ffff:") for one in sockets} == {"127.0.0.1"}


def test_both_schemes_are_attributed_after_a_stop_and_a_start(stack, tmp_path):
    home = tmp_path / "a home, with \N{LATIN SMALL LETTER E WITH ACUTE} 100%"
    tiny = save_tiny_model(tmp_path / "tiny")
    with live_stack(home, [f"acme={GPT2}:trellis", f"cygnus={tiny}:credid"], settings=QUIET) as first:
        model, tokenizer = AutoModelForCausalLM.from_pretrained(tiny), AutoTokenizer.from_pretrained(tiny)
        inputs = tokenizer(WORDS[0], return_tensors="pt")
        options = {"do_sample": True, "top_k": 0, "min_new_tokens": 300, "max_new_tokens": 300}
        with Vendor("cygnus", home=home, seeds_ahead=0) as vendor, torch.inference_mode():
            (by_model,) = vendor.generate(model, tokenizer, inputs, **options)
        (quick,) = first.marked("acme", tokens=300)
        assert stack.audit(quick.text).outcome == "unmarked"

        with Vendor("acme", home=home, seeds_ahead=4) as ahead:
            ahead.begin()
            ttp, supervisor = psutil.Process(first.pid("ttp")), family(first)[0]
            supervisor.suspend()
            try:
                ttp.kill()
                during_outage = salad().marked(ahead, 4, 80)[-1]
                with pytest.raises(UnavailableError, match="no seeds are left"):
                    ahead.begin()
            finally:
                supervisor.resume()
        assert named(first.audit(during_outage.text)) == [("acme", during_outage.generation_id, "recomputed")]

        processes = family(first)
        supervisor.send_signal(signal.SIGINT)
        eventually(lambda: all_gone(processes))
    assert "no stack runs" in credid("status", home=home, check=False).stderr

    with live_stack(home, []) as second:
        verdicts = list(second.client.audit_many([quick.text, by_model.text]))
        assert named(verdicts[0]) == [("acme", quick.generation_id, "recomputed")]
        assert named(verdicts[1]) == [("cygnus", by_model.generation_id, "attested")]
        assert all(verdict.attributions[0].verbatim for verdict in verdicts)

        processes = family(second)
        os.kill(processes[0].pid, signal.SIGKILL)
        eventually(lambda: all_gone(processes))


def test_a_stack_that_cannot_start_says_why_and_leaves_nothing(tmp_path, bootstrap):
    done = credid("up", "--bootstrap", bootstrap, "--vendor", f"acme={GPT2}:no-such", home=tmp_path, check=False)
    assert done.returncode == 1
    assert "unknown scheme 'no-such'" in done.stderr
    assert not [one for one in psutil.process_iter(["cmdline"]) if str(tmp_path) in (one.info["cmdline"] or ())]
