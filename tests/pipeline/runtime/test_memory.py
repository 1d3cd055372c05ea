import subprocess
import sys

import pytest

pytestmark = pytest.mark.quick

# In a process of its own, since it changes the collector for good.
SERVICE = """
import gc, http.server, threading, weakref
import httpx
from credid.pipeline import memory

class Empty(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.send_response(204)
        self.end_headers()

server = http.server.HTTPServer(("127.0.0.1", 0), Empty)
threading.Thread(target=server.serve_forever, daemon=True).start()
client = httpx.Client(base_url=f"http://127.0.0.1:{server.server_port}", trust_env=False)
memory.spare_start_up_objects()
answers, most = weakref.WeakSet(), 0
for _ in range(400):
    answers.add(client.get("/"))
    most = max(most, len(answers))
print(gc.get_freeze_count(), most)
"""


def test_finished_requests_do_not_pile_up_once_start_up_objects_are_spared():
    """Each of httpx's answers is in a cycle, and holds a whole batch of texts until the collector runs."""
    done = subprocess.run([sys.executable, "-c", SERVICE], capture_output=True, text=True, check=True)
    spared, most_alive = map(int, done.stdout.split())
    assert spared > 0
    assert most_alive < 100
