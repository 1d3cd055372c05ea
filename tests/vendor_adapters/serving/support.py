"""A server in this process, and ways to steer its model."""

import socket
import threading
from contextlib import contextmanager

import openai
import uvicorn

from credid.vendor_adapters.serving.app import create_app
from credid.vendor_adapters.serving.options import Limits

KEY = "the-key-of-this-test-server"


@contextmanager
def serving(vendor, loaded, limits=None, api_keys=(KEY,), chat_template=None):
    app = create_app(vendor, loaded, limits or Limits(), api_keys, chat_template)
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, access_log=False, ws="none"))
    with socket.create_server(("127.0.0.1", 0)) as door:
        url = f"http://127.0.0.1:{door.getsockname()[1]}/v1"
        thread = threading.Thread(target=server.run, args=([door],))
        thread.start()
        try:
            with openai.OpenAI(base_url=url, api_key=KEY, max_retries=0) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def steered(loaded, on_step):
    """Calls `on_step(step, logits, input_ids)` after each of the model's passes. Yields the list of steps."""
    steps = []

    def hook(_, __, inputs, output):
        on_step(len(steps), output.logits[:, -1], inputs["input_ids"])
        steps.append(len(steps))

    handle = loaded.model.register_forward_hook(hook, with_kwargs=True)
    try:
        yield steps
    finally:
        handle.remove()


def dictating(loaded, text, after=0):
    """Makes the model write `text` once it has written `after` tokens of its own."""
    script = loaded.hf_tokenizer.encode(text)

    def on_step(step, logits, _):
        if 0 <= step - after < len(script):
            logits[:, script[step - after]] += 1000

    return steered(loaded, on_step)


def joined(chunks):
    texts = {}
    for choice in (choice for chunk in chunks for choice in chunk.choices):
        piece = choice.delta.content if hasattr(choice, "delta") else choice.text
        texts[choice.generation_id] = texts.get(choice.generation_id, "") + piece
    return texts
