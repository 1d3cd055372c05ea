"""A verdict in plain words. The console's are in its `wording.js`, and a test holds the two together."""

import json
import math
import re
from typing import Any

Document = dict[str, Any]  # a verdict or an attribution, as it was signed

OUTCOMES = ("attributed", "disputed", "inconclusive", "unmarked", "rejected")
VOTES = {
    "match": "found its mark",
    "no_match": "found no mark",
    "silent": "did not answer in time",
    "error": "gave no usable answer",
    "refuted": "was contradicted by the third party's own check",
}
_WEIGHTINGS = {
    "none": "Every token counted alike",
    "table": "Tokens weighed by a fixed table",
    "proxy": "Tokens weighed by a public model",
    "model": "Tokens weighed by the vendor's own model",
}
_MOMENT = re.compile(r"([0-9]{4}-[0-9]{2}-[0-9]{2})T([0-9]{2}:[0-9]{2})[0-9:.]*Z")


def moment(time: str) -> str:
    return f"{found[1]} {found[2]} UTC" if (found := _MOMENT.fullmatch(time)) else time


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:] + "." * (not text.endswith((".", "?", "!")))


def percent(part: int, whole: int) -> str:
    rounded = (200 * part + whole) // (2 * whole)
    return "<1%" if rounded == 0 < part else ">99%" if rounded == 100 and part < whole else f"{rounded}%"


def vendors(verdict: Document) -> list[str]:
    return sorted({found["vendor"] for found in verdict["attributions"]})


def headline(verdict: Document) -> str:
    if verdict["outcome"] == "attributed":
        *others, last = vendors(verdict)
        names = f"{', '.join(others)}{',' * (len(others) > 1)} and {last}" if others else last
        return f"This text carries the watermark{'s' * bool(others)} of {names}"
    headlines = {"disputed": "More than one vendor claims the same passage", "unmarked": "No watermark was found"}
    return headlines.get(verdict["outcome"], "This audit could not reach an answer")


def summary(verdict: Document, highlighted: int, length: int) -> str:
    if verdict["reason"]:
        return sentence(verdict["reason"])
    if verdict["attributions"]:
        return f"The highlights cover {percent(highlighted, length)} of the text."
    chance = min(math.floor(100 * (verdict.get("power") or 0)), 99)
    power = f" A marked reply like this one is found about {chance}% of the time." if chance else ""
    return f"That does not say who or what wrote it.{power}"


def strength(log10_p: float) -> str:
    return "Very strong" if log10_p <= -20 else "Strong" if log10_p <= -10 else "Above the threshold"


def exponent(log10_p: float) -> int:
    return math.floor(-log10_p)


def likeness(found: Document) -> str:
    """How the text stands to the reply that the vendor recorded."""
    record = "by the vendor's own record"
    if found.get("verbatim_rests_on") == "vendor_after_audit":
        record += ", made after it may have seen this text"
    if found["verbatim"]:
        return f"The whole text is word for word as generated, {record}"
    if span := found.get("verbatim_span"):
        return f"Characters {span[0] + 1:,} to {span[1]:,} are word for word as generated, {record}"
    if found["verbatim"] is None:
        return "Not known: these words were not matched to a recorded reply"
    return "The text as a whole is not the recorded reply. Whether the passage itself was changed is not known"


def key_notes(found: Document) -> list[str]:
    notes = ["The vendor brought this key, and the third party did not draw it"] * (found.get("key_origin") == "vendor")
    if found["key_known"]:
        state = f"has been exposed since {moment(time)}" if (time := found.get("key_exposed_at")) else "is public"
        notes.append(f"The key {state}: others could have made this mark")
    return notes


def technique(found: Document) -> str:
    scheme = f", under the scheme {found['scheme']}" if found.get("scheme") else ""
    return ". ".join(filter(None, [f"Keyed watermark{scheme}", _WEIGHTINGS.get(found.get("weighting") or "")]))


def cautions(verdict: Document) -> list[str]:
    """What weakens a verdict, for where it is shown in one row."""
    notes = []
    for found in verdict["attributions"]:
        notes += [f"On {found['vendor']}'s signed word"] * (found["assurance"] != "recomputed")
        notes += [f"{note} ({found['vendor']})" for note in key_notes(found)]
    if unchecked := verdict.get("unchecked_vendors"):
        notes.append(f"Not checked by the third party: {', '.join(unchecked)}")
    return list(dict.fromkeys(notes))


def unread(verdict: Document) -> list[str]:
    """The readers' notes. A submitter may have put anything under that name."""
    notes = verdict["metadata"].get("unread")
    return [note for note in notes if isinstance(note, str)] if isinstance(notes, list) else []


def metadata(verdict: Document) -> str:
    rest = {name: value for name, value in verdict["metadata"].items() if name != "unread" or value != unread(verdict)}
    return json.dumps(rest, ensure_ascii=False, sort_keys=True) if rest else ""


def meaning(verdict: Document) -> tuple[str, str]:
    """What the verdict shows, and what it does not."""
    found = verdict["attributions"]
    match verdict["outcome"]:
        case "attributed" if any(one["key_known"] for one in found):
            return (
                "The highlighted text was marked with the named vendor's key.",
                "That the vendor wrote it. A key found here is public, stolen or easy to guess, "
                "so others could have made that mark.",
            )
        case "attributed" if any(one.get("key_origin") == "vendor" for one in found):
            return (
                "The highlighted text follows a key that the named vendor says it marks with.",
                "That the vendor chose its key without knowing this text. The chance given holds only if it did.",
            )
        case "attributed":
            is_exact = all(one["verbatim"] or one.get("verbatim_span") for one in found)
            return (
                "The highlighted text, or most of it, was generated with the named vendor's secret key."
                if all(one["assurance"] == "recomputed" for one in found)
                else "The named vendor says, under its signature, that its model generated the highlighted text. "
                "The third party could not confirm all of that by itself.",
                "Who asked for it, why, or whether it is true. "
                + ("The edges" if is_exact else "It may have been edited since, and the edges")
                + " of a highlight are estimates.",
            )
        case "disputed":
            return (
                "The evidence points to more than one vendor, and none outranks the others.",
                "Which of them wrote the passage. One model may have rewritten another's text, "
                "or a claim may be false.",
            )
        case "unmarked":
            return (
                "None of the enrolled vendors' watermarks could be found in this text.",
                "That a person wrote it. Other models leave no mark here, "
                "and heavy rewriting or translation removes one.",
            )
    return (
        "Nothing, either way. A longer text, or a later audit under a new id, may get an answer.",
        "That the text is unmarked, or that a person wrote it.",
    )
