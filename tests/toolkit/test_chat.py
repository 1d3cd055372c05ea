import json
import random
from dataclasses import replace

import numpy as np
import pytest
import torch

from credid.toolkit.attacks.copying import without_markdown
from credid.toolkit.chat import forgery
from credid.toolkit.chat.batching import Row, write_rows
from credid.toolkit.chat.jury import Jury
from credid.toolkit.chat.stand_in import StandIn
from credid.toolkit.data import prompts
from credid.watermark.reader.strength import reply_evidence
from tests.harness import chat
from tests.harness.stacks import credid_here


def test_rows_of_any_length_get_the_logits_that_each_would_get_alone():
    model, seen = chat.writer().model.model, {}

    def row(prompt, tokens):
        def choose(reply, logits):
            seen[(*prompt, *reply)] = logits[0].clone()
            return None if len(reply) == 3 else int(logits.argmax())

        return Row(prompt, tokens, choose)

    assert [len(each.reply) for each in write_rows(model, [row([5, 900, 77], 9), row([300], 2)])] == [2, 3]
    with torch.no_grad():
        assert all(
            torch.allclose(model(torch.tensor([ids])).logits[0, -1], got, atol=1e-3) for ids, got in seen.items()
        )


def test_no_prompt_is_both_fitted_on_and_reported_on():
    fitting, held_out = prompts.split([str(number) for number in range(805)])
    assert (len(fitting), len(held_out), len({*fitting, *held_out})) == (200, 605, 805)


def test_markdown_goes_as_it_does_from_a_rendered_page():
    assert without_markdown("## Plan\n1. **Buy** `milk`\n  - in 1990. *Soon*") == "Plan\nBuy milk\nin 1990. Soon"


def test_the_jury_names_the_vendor_whose_key_it_was_and_no_other():
    reply, reader = chat.replies()[0], chat.writer().tokenizer
    ruling = Jury([chat.epoch("trellis"), chat.epoch()], reader, chat.proxy(), None).rule(reply.text, "alone")
    assert (ruling.names(0), ruling.names(1), ruling.names(1, "attested")) == (False, True, False)


def test_the_forger_does_learn_a_mark_that_has_one_lane():
    stand_in, dice = StandIn(chat.replies("trellis")), random.Random(0)
    epoch = replace(chat.epoch(), params={"lanes": 1})
    torch.manual_seed(0)
    forger = forgery.RunForger(*(forgery.replies_of(stand_in, under, 100, dice) for under in (epoch, None)), 4, 4.0)
    forged, plain = (
        [reply_evidence(ids, epoch, 0) for ids in stand_in.write(60, 200, dice, lift=lift)] for lift in (forger, None)
    )
    assert np.mean(forged) > 2 * np.mean(plain)


def test_the_experiment_runs_from_the_command_line(tmp_path):
    (tmp_path / "asked.jsonl").write_text("".join(json.dumps({"text": one}) + "\n" for one in chat.PROMPTS))
    keys = (
        f'model = "{chat.CHAT_MODEL}"\ndata = "asked.jsonl"\nscheme = "lanes"\ntexts = 2\ntokens = 20\namong = "all"\n'
    )
    (tmp_path / "mine.toml").write_text(
        f'title = "Mine"\nkind = "chat"\n{keys}sweep = [{{}}, {{ study = "diversity" }}]\n'
    )
    done = credid_here("eval", tmp_path / "mine.toml", "--json", "--cache", tmp_path / "cache", home=tmp_path / "home")
    detection, diversity = (cell["rows"][0]["figures"] for cell in json.loads(done.stdout)["cells"])
    assert (detection["attributed"]["samples"], detection["unmarked"]["hits"]) == (2, 0)
    assert diversity["distinct"]["hits"] == 2


@pytest.mark.parametrize(("experiment", "origin"), [("chat", "alpaca_farm"), ("capacity", "allenai/c4")])
def test_a_newcomer_without_the_data_is_told_where_to_get_it(tmp_path, experiment, origin):
    refusal = credid_here("eval", experiment, home=tmp_path, status=1).stderr
    assert all(part in refusal for part in ("--corpus", '{"text"', origin))
