"""A chat model's marked replies and its forecasts, made once for a whole run and shared by its workers."""

import os
from functools import cache
from pathlib import Path

import torch
from filelock import FileLock

from credid.toolkit.chat.forecasters import remembered
from credid.toolkit.chat.replies import ChatWriter, Recipe
from credid.toolkit.data.cache import ResultCache
from tests.harness.stacks import CHAT_FOLDER

CHAT_MODEL = "HuggingFaceTB/SmolLM2-135M-Instruct"
PROMPTS = (
    "What should I think about before I adopt a dog?",
    "Write an essay on why cities need parks.",
    "Give me detailed advice on how to prepare for a job interview.",
    "Describe a day in the life of a lighthouse keeper.",
)


def _folder():
    return Path(os.environ[CHAT_FOLDER])


@cache
def writer():
    return ChatWriter(CHAT_MODEL, "cpu", ResultCache(_folder() / "chat"))


@cache
def proxy(name=CHAT_MODEL):
    return remembered(name, "cpu", ResultCache(_folder() / "chat"))


def _recipe(scheme):
    return Recipe(scheme, max_tokens=240, min_tokens=240, vendors=1)


def epoch(scheme="lanes"):
    return writer().epochs(_recipe(scheme))[0]


@cache
def replies(scheme="lanes"):
    with FileLock(_folder() / "chat.lock"):
        torch.manual_seed(0)
        return writer().replies(_recipe(scheme), PROMPTS)
