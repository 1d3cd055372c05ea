"""Marked text to try. The model runs in a child process, so its memory goes when it is done."""

import asyncio
import json
import random
import tempfile
from pathlib import Path

from fastapi import HTTPException

from credid.pipeline.runtime.command import CREDID_COMMAND
from credid.pipeline.runtime.home import Home

_PROMPTS = (
    "The history of the bicycle is longer than most riders know. The first machines had no pedals at all.",
    "A lighthouse is a simple idea that was hard to build. The tower had to stand where the sea was roughest.",
    "Bread needs only flour, water, salt and time. Most of what makes a good loaf happens before it is baked.",
    "Honey bees live in colonies of many thousands. Each bee has a job, and the job changes as it grows older.",
    "Rivers shape the land slowly, but they never stop. Over thousands of years a stream can cut a deep valley.",
    "Before the railways, every town kept its own time. Trains made that impossible, and clocks had to agree.",
)
_TOKENS = 120
_DRAFTS = 3  # small models sometimes write only line breaks, or one phrase over and over, which carries no mark
_PATIENCE_S = 600  # the model may have to be downloaded


class SampleWriter:
    def __init__(self, home: Home) -> None:
        self._home = home
        self._busy = asyncio.Lock()
        self._written = 0

    async def write(self) -> dict[str, str]:
        """`text`, `vendor` and `generation_id`. The home's vendors take turns."""
        vendors = self._home.vendor_names()
        if not vendors:
            raise HTTPException(409, "this home has no vendor to write a sample")
        if self._busy.locked():
            raise HTTPException(429, "another sample is being written: try again in a moment", {"Retry-After": "10"})
        async with self._busy:
            vendor = vendors[self._written % len(vendors)]
            self._written += 1
            with tempfile.TemporaryDirectory() as folder:
                prompts = Path(folder, "prompts.jsonl")
                prompts.write_text(
                    "".join(json.dumps({"text": one}) + "\n" for one in random.sample(_PROMPTS, _DRAFTS))
                )
                drafts = await self._generate(vendor, prompts)
        best = max(drafts, key=lambda draft: len(set(draft["text"].split())))
        return {"text": best["text"].strip(), "vendor": best["vendor"], "generation_id": best["generation_id"]}

    async def _generate(self, vendor: str, prompts: Path) -> list[dict[str, str]]:
        options = (f"--vendor={vendor}", f"--prompts={prompts}", f"--tokens={_TOKENS}", f"--home={self._home.path}")
        pipe = asyncio.subprocess.PIPE
        child = await asyncio.create_subprocess_exec(
            *CREDID_COMMAND, "generate", "--json", *options, stdout=pipe, stderr=pipe
        )
        try:
            output, complaints = await asyncio.wait_for(child.communicate(), _PATIENCE_S)
        except TimeoutError:
            raise HTTPException(504, f"{vendor}'s model wrote nothing in {_PATIENCE_S} s") from None
        finally:
            if child.returncode is None:
                child.kill()
        if child.returncode:
            last_line = complaints.decode(errors="replace").strip().rpartition("\n")[2].removeprefix("Error: ")
            cause = last_line or f"`credid generate` ended with status {child.returncode}"
            raise HTTPException(502, f"{vendor} could not write a sample: {cause[:500]}")
        return [json.loads(line) for line in output.splitlines()]
