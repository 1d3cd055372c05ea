import ssl
from contextlib import contextmanager
from dataclasses import replace

import httpx

from credid.ops.local.processes import credid_process
from credid.pipeline.runtime.ports import free_port
from tests.harness.stacks import eventually, running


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
