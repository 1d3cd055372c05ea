"""Subtitles and transcripts: the words in a row, with no times, tags or repeats."""

import html
import re
from collections import Counter

from credid.documents.contents import Contents, Part
from credid.pipeline.wire.encodings import decode_text

_TIME = r"(?:\d+:)?\d+:\d\d(?:[.,:]\d+)?"
_TIMING = re.compile(rf"\s*{_TIME}(\s*-+>\s*|,){_TIME}")
_TAG = re.compile(rf"</?(?:[biucv]|font|ruby|rt|lang|span)(?:[ .][^<>]*)?>|<{_TIME}>|\{{\\[^{{}}]*\}}", re.IGNORECASE)
_SPEAKER = re.compile(r"[^:.!?]{1,40}: ")


def _transcript(cues: list[list[str]]) -> str:
    lines: list[str] = []
    before: list[str] = []
    for cue in filter(None, ([" ".join(line.split()) for line in cue if line.strip()] for cue in cues)):
        # Captions that roll show the last lines again, or let the last one grow.
        shown = next(
            count for count in range(min(len(cue), len(before)), -1, -1) if before[len(before) - count :] == cue[:count]
        )
        if len(cue) == len(before) and cue[:-1] == before[:-1] and cue[-1].startswith(f"{before[-1]} "):
            lines[-1] = cue[-1]
        else:
            lines += cue[shown:]
        before = cue
    # Meeting software names the speaker before each line, even within a sentence.
    named = [_SPEAKER.match(line) for line in lines]
    counts = Counter(name[0] for name in named if name)
    if 2 * sum(count for count in counts.values() if count > 1) <= len(lines):
        return " ".join(lines)
    turns, speaker = [], ""
    for line, name in zip(lines, named, strict=True):
        turns += ["\n\n" if name and name[0] != speaker else " ", line[name.end() :] if name else line]
        speaker = name[0] if name else speaker
    return "".join(turns[1:])


def read_captions(raw: bytes) -> Contents:
    """SubRip, WebVTT and SBV. pysubs2 takes WebVTT's notes and cue names for speech."""
    text = decode_text(raw)
    lines = re.split(r"\r\n?|\n", text)
    cues: list[list[str]] = []
    contents, is_note = Contents(), True
    for at, line in enumerate(lines):
        follows_blank = at > 0 and not lines[at - 1]
        names_cue = (
            at + 1 < len(lines)
            and _TIMING.match(lines[at + 1])
            and (line.strip().isdecimal() or (follows_blank and " " not in line.strip()))
        )
        if _TIMING.match(line):
            cues.append([])
            is_note = False
        elif is_note := is_note or (follows_blank and line.startswith(("NOTE", "STYLE", "REGION"))):
            contents.aside("remarks", line if line.count(" ") > 2 else "")
        elif not names_cue:
            cues[-1].append(html.unescape(_TAG.sub("", line)))
    if not cues:
        return Contents([Part(text)])
    contents.parts.append(Part(_transcript(cues)))
    return contents


def read_subtitles(raw: bytes) -> Contents:
    """SubStation Alpha, SAMI and TTML."""
    import pysubs2

    events = pysubs2.SSAFile.from_string(re.sub(r"\r\n?", "\n", decode_text(raw))).events
    contents = Contents([Part(_transcript([event.plaintext.split("\n") for event in events if event.is_text]))])
    for event in events:
        contents.aside("remarks", event.plaintext if event.is_comment else "")
    return contents
