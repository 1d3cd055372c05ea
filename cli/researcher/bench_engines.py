"""`credid bench engines`: our readers of the engines' own marks."""

from pathlib import Path
from typing import Any

import click

from credid.cli.options import home_option, json_option
from credid.cli.researcher.showing import shown

_FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command()
@click.argument("part", type=click.Choice(["false-alarms", "speed", "chat"]))
@click.option("--corpus", envvar="CREDID_CORPUS", required=True, type=_FOLDER, help="For chat, it holds prompts.jsonl.")
@click.option("--texts", default=200, show_default=True, type=click.IntRange(2), help="For each mark.")
@click.option("--wheels", type=_FOLDER, help="Where vLLM's and SGLang's were unzipped.  [default: the installed ones]")
@click.option("--model", default="HuggingFaceTB/SmolLM2-360M-Instruct", show_default=True)
@click.option("--proxy", default="HuggingFaceTB/SmolLM2-135M-Instruct", show_default=True, help="Empty for none.")
@click.option("--device", default="auto", show_default=True, help="auto, cpu, cuda, cuda:N or mps.")
@click.option("--cache", type=click.Path(file_okay=False, path_type=Path), help="[default: in the user's cache]")
@json_option
@home_option
def engines(part: str, corpus: Path, texts: int, wheels: Path | None, as_json: bool, **options: Any) -> None:
    """Our readers of vLLM's, SGLang's and transformers' marks, beside their own detectors."""
    from credid.toolkit.chat.forecasters import remembered
    from credid.toolkit.chat.replies import ChatWriter
    from credid.toolkit.data import prompts
    from credid.toolkit.data.cache import ResultCache
    from credid.toolkit.data.corpus import REQUESTS, Corpus
    from credid.toolkit.engine_marks import measures

    data, cache, device = Corpus(corpus), ResultCache(options["cache"]), options["device"]
    writer = ChatWriter(options["model"], device, cache)
    if part == "chat":
        held_out = prompts.split(data.passages(REQUESTS))[1][: texts * len(measures.COMPARED)]
        proxy = remembered(options["proxy"], device, cache) if options["proxy"] else None
        figures = measures.chat(writer, cache, held_out, proxy, wheels)
    elif part == "speed":
        figures = measures.speed(data, writer.tokenizer, texts, wheels)
    else:
        figures = measures.false_alarms(data, writer.tokenizer, texts)
    with shown(as_json) as show:
        for figure in figures:
            show(figure)
