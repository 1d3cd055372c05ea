import os
import subprocess
import sys

SCRIPT = """
import signal
from credid.cli.bench_stack import _scratch_home
with _scratch_home():
    signal.raise_signal(signal.SIGTERM)
"""


def test_a_benchmark_that_is_stopped_says_which_folder_it_leaves(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=environment, capture_output=True, text=True)
    (left,) = tmp_path.iterdir()
    assert (done.returncode, done.stderr) == (143, f"the stack's logs are in {left / 'logs'}\n")
