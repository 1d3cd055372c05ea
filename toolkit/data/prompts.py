"""People's requests, split once into those that weights are fitted on and those that figures are reported on."""

import random
from collections.abc import Sequence

_FITTING_SHARE = 200 / 805


def split(prompts: Sequence[str]) -> tuple[list[str], list[str]]:
    """For fitting, and held out. Shuffled, since a file groups its requests by their source."""
    shuffled, count = random.Random(0).sample(prompts, len(prompts)), round(_FITTING_SHARE * len(prompts))
    return shuffled[:count], shuffled[count:]


_PROGRAMS = (
    "merges two sorted lists",
    "checks whether the brackets in a string are balanced",
    "reads a CSV file and prints the mean of each column",
    "finds the shortest path in a maze",
    "keeps a cache that drops its least recently used entry",
    "turns a number into Roman numerals",
    "counts the words in a folder of text files",
    "retries a failing request with growing pauses",
)
_TOPICS = {
    "Explica con detalle, en espa\xf1ol,": (
        "c\xf3mo se hace el pan",
        "por qu\xe9 llueve",
        "qu\xe9 es la inflaci\xf3n",
        "c\xf3mo planear un viaje",
    ),
    "Explique en d\xe9tail, en fran\xe7ais,": (
        "comment faire du pain",
        "pourquoi il pleut",
        "ce qu'est l'inflation",
        "comment pr\xe9parer un voyage",
    ),
    "Erkl\xe4re ausf\xfchrlich auf Deutsch,": (
        "wie man Brot backt",
        "warum es regnet",
        "was Inflation ist",
        "wie man eine Reise plant",
    ),
    "Spiega in dettaglio, in italiano,": (
        "come si fa il pane",
        "perch\xe9 piove",
        "che cos'\xe8 l'inflazione",
        "come preparare un viaggio",
    ),
    "Explique em detalhe, em portugu\xeas,": (
        "como se faz p\xe3o",
        "por que chove",
        "o que \xe9 a infla\xe7\xe3o",
        "como planejar uma viagem",
    ),
    "Leg uitgebreid in het Nederlands uit": (
        "hoe je brood bakt",
        "waarom het regent",
        "wat inflatie is",
        "hoe je een reis plant",
    ),
}

# Model-written, for kinds of request that people's sets have too few of.
BUILT_IN = {
    "code requests": [
        f"Write a {language} function that {task}. Give only the code."
        for language in ("Python", "JavaScript", "Java")
        for task in _PROGRAMS
    ],
    "other languages": [f"{opening} {topic}." for opening, topics in _TOPICS.items() for topic in topics],
}
