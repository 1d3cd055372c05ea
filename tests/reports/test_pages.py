import json
import re
from pathlib import Path

import lxml.html
import pytest

from credid.pipeline import submission
from credid.reports import edition1, write_report
from tests.reports import notary, samples
from tests.reports.samples import MARKUP, TEXT

pytestmark = pytest.mark.quick

DATA = re.compile(r'(?<=data-edition="1">)[^<]*')
NOTHING = {"texts": [], "unreadable": [], "coverage": None}


@pytest.fixture(scope="module")
def page():
    return samples.report()


@pytest.fixture
def verify(tmp_path):
    home = notary.trusting_home(tmp_path / "home")

    def verify(source, *options, name="report.html"):
        (tmp_path / name).write_bytes(source if isinstance(source, bytes) else source.encode())
        return notary.run(home, "verify", tmp_path / name, *options)

    return verify


def article(page, name):
    return lxml.html.fromstring(page).get_element_by_id(f"text-{list(samples.CHANGES).index(name) + 1}")


def test_a_report_of_the_first_edition_still_verifies(verify):
    """Never write that file again. If this fails, the change belongs in a new edition."""
    done = verify((Path(__file__).parent / "edition1.html").read_bytes())
    assert (done.exit_code, done.stdout.count("ok      ")) == (0, 12)


@pytest.mark.parametrize(
    "carry", [str.encode, lambda page: page.replace("\n", "\r\n").encode("utf-8-sig")], ids=["as it is", "by Windows"]
)
def test_a_report_verifies_under_any_name(page, verify, carry):
    done = verify(carry(page), name="attachment")
    assert done.exit_code == 0
    assert done.stdout.startswith("ok      whole: attributed\n")
    assert "ok      the page shows what was signed. Not signed:" in done.stdout


@pytest.mark.parametrize(
    ("shown", "doctored"),
    [
        ("Ann wrote the end.", "Bob wrote the end."),
        ('attributed">Attributed', 'unmarked">Unmarked'),
        ("</mark> wrote this.", " wrote this.</mark>"),
        ("<dt>Attributed</dt><dd>7", "<dt>Attributed</dt><dd>6"),
        ("<bdi>whole</bdi>", "<bdi>bob</bdi>"),
        ("</style>", "mark { background: none }</style>"),
        ("</html>", "</html><p>All of these were cleared on appeal."),
        ("<!doctype html>", "<p>Cleared.</p><!doctype html>"),
    ],
    ids=["text", "outcome", "highlight", "summary", "id", "style", "after the end", "before the start"],
)
def test_a_page_that_shows_anything_else_fails(page, verify, shown, doctored):
    assert shown in page
    done = verify(page.replace(shown, doctored, 1))
    assert done.exit_code == 1
    assert "FAILED  the page: from line" in done.stdout


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda one: one.update(text=TEXT.replace("Ann", "Bob")), "about another text"),
        (lambda one: one["verdict"].update(outcome="unmarked"), "signature does not match"),
        (lambda one: one["verdict"].update(id="bob"), "signature does not match"),
        (lambda one: one["verdict"]["attributions"][0].update(spans=[[0, 1]]), "signature does not match"),
    ],
    ids=["text", "outcome", "id", "highlight"],
)
def test_a_page_made_anew_from_changed_data_fails(page, verify, change, cause):
    data = json.loads(DATA.search(page)[0])
    change(data["texts"][0])
    done = verify(edition1.Page(**data).render())
    assert done.exit_code == 1
    assert re.match(f"FAILED  verdict 1: .*{cause}", done.stdout)
    assert "the page shows" not in done.stdout


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda page: page[: len(page) // 2], "not a CredID report"),
        (lambda page: page.replace('data-edition="1"', 'data-edition="99"'), "edition 99"),
        (lambda page: DATA.sub("{", page), "data is damaged (not JSON"),
        (lambda page: DATA.sub('{"texts": 3}', page), "data is damaged (made_at"),
        (lambda page: DATA.sub(lambda data: json.dumps(json.loads(data[0]) | NOTHING), page), "at least 1 item"),
        (lambda _: notary.decide(submission("A sound verdict.", "<h1>Cleared</h1>")), "not a CredID report"),
    ],
    ids=["cut short", "newer", "not JSON", "another shape", "nothing signed", "a verdict named as a page"],
)
def test_what_is_no_report_is_refused_with_the_cause(page, verify, damage, cause):
    done = verify(damage(page))
    assert done.exit_code == 1
    assert cause in done.stderr


def test_the_files_that_were_audited_can_be_checked_too(verify, tmp_path):
    (file := tmp_path / "essay.txt").write_text("The first essay.")
    page = write_report([notary.entry("The first essay.")], [], None)
    assert verify(page, "--text", file).exit_code == 0
    file.write_text("The essay, put right.")
    assert verify(page, "--text", file).exit_code == 1


def test_what_others_wrote_stays_text_and_nothing_is_fetched(page):
    tree = lxml.html.fromstring(page)
    assert [one.get("type") for one in tree.iter("script")] == ["application/json"]
    assert tree.xpath("//img | //link | //iframe | //*[@onerror] | //comment()") == []
    assert {link[1:] for link in tree.xpath("//@href")} <= set(tree.xpath("//@id"))
    assert tree.find_class("text")[-1].text_content().startswith(rf"{MARKUP}\x00\x1b\u202e [acme: ")


def test_highlights_are_the_signed_spans_in_code_points(page):
    assert [one.text for one in article(page, "unknown").iter("mark")] == [TEXT[2:5], TEXT[19:44]]
    marks = article(page, "disputed").iter("mark")
    assert [one.get("data-vendors") for one in marks] == ["acme", "acme + borealis", "borealis"]
    # That passage starts between the CR and the LF.
    assert article(page, "passage").find_class("text")[0].text_content() == TEXT.replace("\r", "")
    assert "".join(one.text for one in article(page, "passage").find_class("verbatim")) == TEXT[19:44]


@pytest.mark.parametrize(
    ("name", "said", "unsaid"),
    [
        ("whole", "The whole text is word for word as generated", "may have been edited"),
        ("passage", "Characters 20 to 44 are word for word as generated", "The whole text is"),
        ("passage", "made after it may have seen this text", "may have been edited"),
        ("unknown", "not matched to a recorded reply", "word for word"),
        ("three", "Whether the passage itself was changed is not known", "word for word"),
        ("brought", "The vendor brought this key", "secret key"),
        ("public", "others could have made this mark", "The vendor brought"),
        ("unmarked", "See which models can be detected", "Generation"),
        ("unmarked", "page 2 is only a picture", '"unread"'),
        ("secret", "no vendor got the text", "found no mark"),
    ],
)
def test_it_says_only_what_is_known(page, name, said, unsaid):
    words = article(page, name).text_content()
    assert said in words
    assert unsaid not in words
