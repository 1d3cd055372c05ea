import socket
import ssl
import threading
from contextlib import contextmanager
from dataclasses import replace

import httpx
import uvicorn

from credid.console.archive import Archive
from credid.console.follower import Follower
from credid.console.server import assemble
from credid.ops.local.processes import credid_process
from credid.pipeline.runtime.home import Home
from credid.pipeline.runtime.ports import free_port
from credid.pipeline.runtime.settings import load_settings
from tests.harness.stacks import eventually, running
from tests.reports import notary


def caller(url, token, ca=None):
    trust = ssl.create_default_context(cafile=ca) if ca else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    headers = {"Authorization": f"Bearer {token}"}
    return httpx.Client(base_url=url, headers=headers, verify=trust, trust_env=False, timeout=120)


def link_of(stack):
    """The console's address and token, as `credid status` gives them."""
    url, _, token = stack.status.pages["console"].partition("#token=")
    return url, token


def collect(api, url):
    """The first answer that is not `pending`."""
    waiting = httpx.URL(url).copy_add_param("wait", 5)
    return eventually(lambda: answer if (answer := api.get(waiting)).status_code != 202 else None)


@contextmanager
def own_console(home, **settings):
    """A second console beside the stack's, and its port."""
    process, port = credid_process(home, "console", ["console"], label="own-console"), free_port()
    variables = {f"CREDID_CONSOLE__{name.upper()}": str(value) for name, value in {**settings, "port": port}.items()}
    with running(replace(process, environment={**process.environment, **variables})) as started:
        yield started, port


class BenchConsole:
    """The real console in this process. In place of Kafka and the TTP, `notary` decides each text that is published."""

    def __init__(self, folder, **given):
        self.home = Home(folder)
        self.tokens = ["a" * 16, "b" * 16]
        given["console"] = {"tokens": ",".join(self.tokens), **given.get("console", {})}
        self.settings = load_settings(self.home, given=given)
        self.archive = Archive(notary.verify)
        self.published, self.decide, self._held = [], notary.decide, None
        self.follower = Follower(self.settings.kafka, self.archive)
        self.follower.is_ready = lambda: True
        self.app = assemble(self.home, self.settings, notary.verify, self, self.follower, self.archive, samples=False)

    def publish(self, items, submitter=""):
        self.published += items
        if self._held is None:
            self.archive.add(map(self.decide, items), submitter)
        else:
            self._held += items

    def hold(self):
        self._held = []

    def release(self):
        held, self._held = self._held, None
        self.archive.add(map(self.decide, held))


@contextmanager
def bench_console(folder, **given):
    """Listening on loopback, with a client for each of its two tokens in `callers`."""
    console = BenchConsole(folder, **given)
    server = uvicorn.Server(uvicorn.Config(console.app, lifespan="off", ws="none", log_config=None, access_log=False))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        console.url = f"http://127.0.0.1:{listener.getsockname()[1]}/"
        thread = threading.Thread(target=server.run, args=([listener],), daemon=True)
        thread.start()
        try:
            with caller(console.url, console.tokens[0]) as first, caller(console.url, console.tokens[1]) as second:
                console.callers = first, second
                yield console
        finally:
            server.should_exit = server.force_exit = True
            thread.join()
