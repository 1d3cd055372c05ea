"""The parts of `credid eval`: experiment files, data sets, attacks, metrics and outputs."""

import base64
import csv
import json
import random
import re

import pytest
import torch
from lxml import html
from transformers import GenerationConfig, GPT2Config, GPT2LMHeadModel

from credid.toolkit.attacks.editor import Editor
from credid.toolkit.attacks.paraphrase import Paraphraser
from credid.toolkit.attacks.substitution import Substituter
from credid.toolkit.data.cache import ResultCache
from credid.toolkit.data.data_sets import DataSets
from credid.toolkit.errors import ToolkitError
from credid.toolkit.experiments import results
from credid.toolkit.experiments.definition import SHIPPED, load_experiment
from credid.toolkit.experiments.outputs import write_outputs
from credid.toolkit.studies.identification import class_figures
from credid.toolkit.studies.line_up import Answer, Suspect
from credid.toolkit.studies.recovery import bit_accuracy, diversity
from credid.toolkit.writing.quick_cuts import use_quick_cuts
from tests.watermark.support import tokenizer

BASE = 'title = "t"\nmodel = "m"\ndata = "d"\n'


def load(tmp_path, text, profile=None):
    (tmp_path / "x.toml").write_text(text)
    return load_experiment(str(tmp_path / "x.toml"), profile)


def write_lines(path, rows):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(json.dumps(row) + "\n" for row in rows))


def test_sweeps_inherit_and_lists_multiply(tmp_path):
    cells = load(
        tmp_path,
        BASE
        + """bits = [10, 20]
        texts = 9
        [profile.small]
        texts = 3
        sweep = [{ scheme = "mpac", params = { delta = [1, 2.5] } }, { scheme = ["kgw", "none"], texts = 4 }]""",
    ).cells
    assert [(cell.scheme, cell.params.get("delta"), cell.bits, cell.texts) for cell in cells] == [
        ("mpac", 1, 10, 3), ("mpac", 1, 20, 3), ("mpac", 2.5, 10, 3), ("mpac", 2.5, 20, 3),
        ("kgw", None, 0, 4), ("none", None, 0, 4),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('scheme = "kgw"\ntexst = 3', "texst: unknown key. Known: .*texts"),
        ('sweep = [{ scheme = "kgw", atack = "none" }]', "sweep 1: atack: unknown key"),
        ('scheme = "kgw"\n[profile.small]\n[profile.full]\nbist = 3', "profile full, sweep 1: bist: unknown key"),
        ('kind = "forgery"\nscheme = "none"\nreplies = 3', "needs marked text"),
        ('kind = "forgery"\nscheme = "mpac"\nbits = 1\nreplies = 3', "cannot give 3 replies a seed"),
        ('scheme = "kgw"\nreplies = 3', "replies: unknown key"),
        ('scheme = "kgw"\nparams = { detla = 2 }', "detla"),
        ('scheme = "kgw"\nplots = [{ x = "bits", y = "sucess" }]', "plots.0.y"),
        ('scheme = "kwg"', "unknown scheme 'kwg'"),
        ('scheme = "kgw"\nsetting = "bean"', "unknown setting 'bean'"),
        ('scheme = "kgw"\nattack = "delet:0.2"', "unknown attack 'delet'"),
        ('scheme = "kgw"\nattack = "delete"', "needs a ratio"),
        ('scheme = "kgw"\nattack = "delete:20"', "between 0 and 1"),
        ('scheme = "kgw"\nattack = "paste:0.2"', "needs `human`"),
        ('scheme = "kgw"\ntexts = 1', "texts: .*greater than or equal to 2"),
        ('scheme = "kgw"\nparams = 3', "params must be a table"),
        ("scheme = []", "scheme is an empty list"),
        ('scheme = "kgw"\n[profile.big]', "no profile 'small'. It has: big"),
        ('scheme = "kgw"\nprofile = "small"', "a profile is a table"),
        ("scheme = ", "not TOML"),
    ],
)
def test_a_slip_in_an_experiment_is_named(tmp_path, text, cause):
    with pytest.raises(ToolkitError, match=cause):
        load(tmp_path, BASE + text)


@pytest.mark.parametrize("name", [path.stem for path in SHIPPED.glob("*.toml")])
def test_shipped_experiments_have_a_small_profile_that_needs_no_published_data_set_and_a_larger_one(name):
    small, full = (load_experiment(name, profile).cells for profile in ("small", "full"))
    assert sum(cell.cost for cell in small) < sum(cell.cost for cell in full)
    assert "hub:" not in str(small)


def test_published_data_sets_load_from_local_copies(tmp_path):
    def copy(name, config, split, rows):
        write_lines(tmp_path / name / "rows.jsonl", rows)
        card = {"configs": [{"config_name": config, "data_files": [{"split": split, "path": "rows.jsonl"}]}]}
        (tmp_path / name / "README.md").write_text(f"---\n{json.dumps(card)}\n---\n")

    paragraph = " A well @-@ known ( red ) fox 's den ," + " word" * 95 + " . \n"
    wiki = [" = One = \n", "", paragraph, paragraph, paragraph, " = Two = \n", paragraph]
    copy("c4", "realnewslike", "validation", [{"text": "News.", "url": "x"}, {"text": "More.", "url": "y"}])
    copy("wiki", "wikitext-103-raw-v1", "validation", [{"text": line} for line in wiki])
    copy("essays", "default", "train", [{"essays": "An essay.", "instructions": "Write."}])
    copy("other", "default", "train", [{"text": "No essay."}])
    data = DataSets(None, tmp_path)
    assert data.passages("hub:c4-news=c4") == ["News.", "More."]
    assert data.passages("hub:essays=essays") == ["An essay."]
    assert data.passages("hub:opengen=wiki") == [" ".join(["A well-known (red) fox's den," + " word" * 95 + "."] * 2)]
    for source, cause in {"hub:essays=other": "no column 'essays'", "hub:c4-news=essays": "did not load"}.items():
        with pytest.raises(ToolkitError, match=cause):
            data.passages(source)


def test_prompts_skip_short_passages_and_follow_the_seed(tmp_path):
    write_lines(tmp_path / "own.jsonl", [{"text": "Short"}, *({"text": f"{n} is a long one"} for n in range(30))])
    data = DataSets(None, tmp_path)
    in_order, shuffled, again = (data.openings("own.jsonl", tokenizer(), 2, 3, seed) for seed in (0, 1, 1))
    assert in_order == ["0 is", "1 is", "2 is"] != shuffled == again
    with pytest.raises(ToolkitError, match=r"31 passages of 2 tokens are needed, and own\.jsonl has 30"):
        data.openings("own.jsonl", tokenizer(), 2, 31, 0)


@pytest.mark.parametrize(
    ("source", "cause"),
    [("c4_short", "--corpus"), ("gone.jsonl", "missing"), ("hub:c5", "Known: c4-news"), ("hub:essays=gone", "not at")],
)
def test_a_missing_data_set_is_named(tmp_path, source, cause):
    with pytest.raises(ToolkitError, match=cause):
        DataSets(None, tmp_path).passages(source)


@pytest.mark.filterwarnings("ignore:Glyph 9")
def test_outputs_keep_labels_as_text(tmp_path):
    labels = ["<script>alert(1)</script>", "=1+1", " @SUM(A1)", "\t-2", r"$\oops{$"]
    plot = 'plots = [{ x = "bits", y = "success", series = ["model"] }]'
    experiment = load(tmp_path, f'title = "<b>&"\nmodel = "m"\ndata = "d"\nscheme = "kgw"\n{plot}')
    figures = {"success": results.rate([True, False, True, True])}
    rows = [{"labels": {"model": label, "data": "<i>", "bits": -1}, "figures": figures} for label in labels]
    write_outputs(experiment, [(experiment.cells[0], {"rows": rows, "texts": []})], tmp_path)
    page = html.fromstring((tmp_path / "report.html").read_text())
    assert (page.xpath("//h1/text()"), page.xpath("//td[1]/text()")) == (["<b>&"], labels)
    assert page.xpath("//td[2]/text()")[0] == "3/4 = 75.0% [30.1, 95.4]"
    assert not page.xpath("//script | //b | //i | //link | //@href")
    (image,) = page.xpath("//@src")
    assert b"<script" not in base64.b64decode(image.removeprefix("data:image/svg+xml;base64,"), validate=True)
    with (tmp_path / "results.csv").open(newline="") as file:
        lines = list(csv.DictReader(file))
    assert [line["model"] for line in lines] == [labels[0], "'=1+1", "' @SUM(A1)", "'\t-2", labels[4]]
    assert [lines[0][name] for name in ("bits", "success", "success_samples")] == ["-1", "0.75", "4"]


def test_each_class_counts_its_own_errors():
    def judged(vendor, **generations):
        return Suspect("", vendor, "g", "none"), Answer(generations, undecided=len(generations) > 1)

    cases = [judged("a", a="g"), judged("a", a=None), judged("a"), judged("b", a="g", b="g"), judged(None, b="g")]
    counts = {
        name: [f"{figure['hits']}/{figure['samples']}" for figure in figures.values()]
        for name, figures in class_figures([*cases, judged(None)], ["a", "b"])
    }
    assert counts == {
        "a": ["2/3", "1/3"],
        "b": ["0/1", "1/5"],
        "human": ["1/2", "1/4"],
        "all vendors": ["2/4", "1/4", "2/6", "1/6"],
    }


def test_bit_accuracy_and_diversity():
    assert [bit_accuracy(guess, 0b1010, 4) for guess in (0b1010, 0b1011, 0b0101, None)] == [1, 0.75, 0, 0.5]
    assert [diversity(text) for text in ("a b c d e", "a a a a a", "")] == pytest.approx([1, 1 / 24, 1])


def test_paraphrase_rewrites_its_share_of_the_sentences(tmp_path):
    sentences = ["The council met on Tuesday evening to talk about the new bridge.", "Many people came, and few left."]
    text, paraphraser = "\n\n".join(sentences), Paraphraser("google/flan-t5-small", "cpu", ResultCache(tmp_path))
    whole, half = (paraphraser.attack(text, share, random.Random(0)).split("\n\n") for share in (1, 0.5))
    assert whole != sentences
    assert all(re.search("[a-z]{3}", each) for each in whole)
    assert half in ([whole[0], sentences[1]], [sentences[0], whole[1]])
    assert paraphraser.attack(" \n", 1, random.Random(0)) == " \n"


def test_paraphrase_copies_no_run_of_four_words(tmp_path):
    text = "The council said on Tuesday that it would close the bridge for repairs until the end of March."
    words = Paraphraser("google/flan-t5-small", "cpu", ResultCache(tmp_path)).attack(text, 1, random.Random(0)).split()
    runs = [" ".join(words[first : first + 4]) for first in range(len(words) - 3)]
    assert runs
    assert [run for run in runs if f" {run} " in f" {text} "] == []


def test_single_substitution_masks_one_token_in_each_pass(tmp_path, monkeypatch):
    substituter, passes = Substituter(device="cpu", cache=ResultCache(tmp_path)), []
    stand_ins = substituter._stand_ins
    monkeypatch.setattr(substituter, "_stand_ins", lambda ids, masked: passes.append(masked) or stand_ins(ids, masked))
    text = "The council met on Tuesday evening to talk about a new bridge over the wide river."
    assert Editor(tokenizer(), substituter, None, (), 0).attack("substitute-singly:0.3", text) != text
    assert {len(masked) for masked in passes} == {1}


def test_quick_cuts_leave_the_tokens_that_transformers_leaves():
    model = GPT2LMHeadModel(GPT2Config(vocab_size=50, n_embd=4, n_layer=1, n_head=1))
    config = GenerationConfig(do_sample=True, top_k=5, top_p=0.8)
    scores = 2 * torch.randn(40, 50, generator=torch.Generator().manual_seed(0))
    stock = model._get_logits_processor(config)
    use_quick_cuts(model)
    quick = model._get_logits_processor(config)
    assert len(quick) == len(stock) - 1
    assert torch.equal(quick(None, scores.clone()), stock(None, scores.clone()))


@pytest.mark.parametrize(("encoding", "line_end"), [("utf-8-sig", "\r\n"), ("utf-16", "\r\n"), ("cp1252", "\n")])
def test_an_experiment_and_its_data_read_the_same_however_they_were_saved(tmp_path, encoding, line_end):
    title, text = "Un été à Genève, déjà très chaud", "Le café était fermé, et la crème déjà tournée."
    keys = [f'title = "{title}"', 'model = "m"', 'data = "PROMPTS.JSONL"', 'scheme = "trellis"']
    (tmp_path / "x.toml").write_bytes(line_end.join(keys).encode(encoding))
    (tmp_path / "PROMPTS.JSONL").write_bytes((f'{{"text": "{text}"}}{line_end}' * 2).encode(encoding))
    assert load_experiment(str(tmp_path / "x.toml")).title == title
    assert DataSets(None, tmp_path).passages("PROMPTS.JSONL") == [text, text]
