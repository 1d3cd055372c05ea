"""`credid eval` from file to report, on a tiny model."""

import json
import random

import pytest
from click.testing import CliRunner

from credid.cli.main import main
from credid.toolkit.studies import recovery
from credid.watermark import Epoch, Tokenizer
from tests.harness.tiny_model import random_words, save_tiny_model

COMMON = 'title = "t"\ndata = "words.jsonl"\nsetting = "everyday"\nprompt_tokens = 3\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, draws = tmp_path_factory.mktemp("experiments"), random.Random(0)
    save_tiny_model(folder / "tiny")
    lines = [json.dumps({"text": random_words(draws, 200)}) for _ in range(160)]
    (folder / "words.jsonl").write_text("\n".join(lines))
    return folder


@pytest.fixture
def evaluate(folder, tmp_path):
    def run(text, *options, home="home", status=0):
        (folder / "x.toml").write_text(text)
        places = ["--home", tmp_path / home, "--cache", tmp_path / home / "cache", "--device", "cpu"]
        done = CliRunner().invoke(main, list(map(str, ["eval", folder / "x.toml", *places, *options])))
        assert done.exit_code == status, (done.output, done.exception)
        return done

    return run


def rows(done):
    return [row["labels"] | row["figures"] for cell in json.loads(done.stdout)["cells"] for row in cell["rows"]]


def test_recovery_under_attack_with_a_labelled_export(evaluate, folder, tmp_path):
    text = (
        COMMON
        + """model = "tiny"
        oracle = "tiny"
        human = "words.jsonl"
        texts = 3
        tokens = 100
        bits = 12
        attribution = true
        sweep = [
          { scheme = ["trellis", "mpac"], attack = ["none", "homoglyph:0.2", "paste:0.2", "scatter:0.95"] },
          { scheme = "none" },
        ]"""
    )
    *marked, plain = rows(evaluate(text, "--json", "--export", tmp_path / "set.jsonl"))
    assert [row["success"]["hits"] for row in marked] == [3, 3, 3, 0] * 2
    assert [row["attributed"]["hits"] for row in marked] == [3, 3, 3, 0] * 2
    assert [row["changed"]["value"] for row in marked[2:4]] == pytest.approx([0.2, 0.95], abs=0.03)
    assert (marked[0]["bits_per_token"], marked[0]["bit_accuracy"]["value"]) == (0.12, 1)
    assert marked[0]["perplexity"]["value"] == pytest.approx(plain["perplexity"]["value"], rel=0.1)
    assert "success" not in plain
    exported = [json.loads(line) for line in (tmp_path / "set.jsonl").read_text().splitlines()]
    assert [each["label"] for each in exported] == ["marked"] * 24 + ["unmarked"] * 3
    first = exported[0]
    epoch = Epoch("e", first["settings"]["scheme"], bytes.fromhex(first["key"]), 12, first["params"])
    reader = Tokenizer.from_pretrained(str(folder / "tiny"))
    assert recovery.guess_seed(first["text"], epoch, reader, None) == int(first["seed"], 16)


def test_an_interrupted_run_leaves_a_report_and_goes_on_to_the_same_texts(evaluate, tmp_path, monkeypatch):
    text = COMMON + 'model = "tiny"\ntexts = 2\ntokens = 20\nbits = 4\nscheme = ["kgw", "mpac", "trellis"]\n'
    measure = recovery.measure

    def interrupted(cell, lab):
        if cell.scheme == "mpac":
            raise KeyboardInterrupt
        return measure(cell, lab)

    def texts(extra, home):
        done = evaluate(text + extra, "--export", tmp_path / "set.jsonl", home=home)
        return done, [json.loads(line)["text"] for line in (tmp_path / "set.jsonl").read_text().splitlines()]

    with monkeypatch.context() as patch:
        patch.setattr(recovery, "measure", interrupted)
        evaluate(text, status=1)
    assert "1 of 3 cells" in (tmp_path / "home/eval/x/report.html").read_text()
    done, resumed = texts("", "home")
    assert ("[1/3]" in done.stderr, "[2/3]" in done.stderr, "min left" in done.stderr) == (False, True, True)
    assert resumed == texts("", "fresh")[1]
    assert not set(resumed) & set(texts("seed = 1", "fresh")[1])
    with monkeypatch.context() as patch:
        patch.setattr(recovery, "measure", interrupted)
        evaluate(text.replace('["kgw", "mpac", "trellis"]', '"trellis"'), home="later")
        evaluate(text, home="later", status=1)
    assert "2 of 3 cells" in (tmp_path / "later/eval/x/report.html").read_text()


@pytest.mark.parametrize("pipeline", ["false", "true"])
def test_identification(evaluate, pipeline):
    text = (
        COMMON
        + f"""kind = "identification"
        vendors = ["tiny", "tiny"]
        human = "words.jsonl"
        scheme = "trellis"
        texts = 3
        tokens = 100
        attacks = ["none", "delete:0.97"]
        pipeline = {pipeline}"""
    )
    found = {(row["attack"], row["parties"], row["class"]): row for row in rows(evaluate(text, "--json"))}
    for parties in ("single", "multi"):
        clean, gutted = (found[attack, parties, "all vendors"] for attack in ("none", "delete"))
        assert [clean[name]["hits"] for name in ("true_positive", "generation_named", "false_attribution")] == [6, 6, 0]
        assert (gutted["true_positive"]["hits"], found["none", parties, "human"]["true_positive"]["hits"]) == (0, 3)


def test_the_forger_steals_a_fixed_green_list(evaluate):
    text = COMMON + 'kind = "forgery"\nmodel = "tiny"\nscheme = "kgw"\ntexts = 4\nreplies = 50\nstrength = [4, 0.01]'
    skilled, idle = rows(evaluate(text, "--json"))
    assert (skilled["attributed"]["hits"], idle["attributed"]["hits"]) == (4, 0)
    assert skilled["copied"]["value"] > 2 * idle["copied"]["value"]


def test_a_local_harness_task_is_answered_with_and_without_the_mark(evaluate, folder, tmp_path):
    def task(name, answers, **keys):
        questions = [{"question": word, "answer": answer} for word, answer in zip(words, answers, strict=True)]
        (tmp_path / f"{name}.jsonl").write_text("\n".join(map(json.dumps, questions)))
        files = {"data_files": {"test": str(tmp_path / f"{name}.jsonl")}, "cache_dir": str(tmp_path / "datasets")}
        config = {"task": name, "dataset_path": "json", "dataset_kwargs": files, "test_split": "test"}
        config |= {"doc_to_text": "question", "doc_to_target": "answer", **keys}
        (tmp_path / f"{name}.yaml").write_text(json.dumps(config))
        return f'title = "t"\nkind = "capability"\nmodel = "tiny"\ntask = "{name}"\ntask_folder = "{tmp_path}"\n'

    words = random_words(random.Random(0), 4).split()
    generative = {
        "output_type": "generate_until",
        "generation_kwargs": {"until": [], "do_sample": False, "max_gen_toks": 8},
        "metric_list": [{"metric": "exact_match", "aggregation": "mean", "higher_is_better": True}],
    }
    evaluate(task("first", "wxyz", **generative) + 'scheme = "none"', "--export", tmp_path / "set.jsonl")
    # With the model's own answers as the right ones, only a mark can make it wrong.
    answers = [json.loads(line)["text"] for line in (tmp_path / "set.jsonl").read_text().splitlines()]
    plain, marked = rows(evaluate(task("second", answers, **generative) + 'scheme = ["none", "kgw"]', "--json"))
    assert (plain["metric"], plain["score"]["hits"], marked["score"]["hits"]) == ("exact_match", 4, 0)
    scored = task("third", answers, output_type="loglikelihood") + 'scheme = "kgw"'
    assert "choose a generative task" in evaluate(scored, status=1).stderr


def test_a_missing_data_set_is_an_error_before_any_work(evaluate):
    done = evaluate('title = "t"\nmodel = "tiny"\nscheme = "kgw"\ndata = ["words.jsonl", "gone.jsonl"]', status=1)
    assert ("gone.jsonl is missing" in done.stderr, "[1/2]" in done.stderr) == (True, False)
