"""A fresh process, from a copy of the package that cannot be written to."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from credid.watermark.decoding import spans

pytestmark = pytest.mark.quick

SCRIPT = """
import sys
import numpy as np
from credid.watermark.decoding import spans
assert spans.__file__.startswith(sys.argv[1]) and "torch" not in sys.modules
print(spans.best_stretch(np.array([[-1.0, 2.0, -1.0]])), sum(spans.best_stretch.stats.cache_hits.values()))
"""


@pytest.fixture
def run(tmp_path):
    package = tmp_path / "credid" / "watermark"
    shutil.copytree(Path(spans.__file__).parents[1], package, ignore=shutil.ignore_patterns("__pycache__"))
    (package.parent / "__init__.py").touch()
    (package / "decoding" / "__pycache__").touch()  # a file in the folder's way, since permissions do not stop root

    def run(home):
        kept = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG"))}
        command = [sys.executable, "-c", SCRIPT, str(tmp_path.resolve())]
        return subprocess.check_output(command, cwd=tmp_path, env=kept | {"HOME": str(home)}, text=True).strip()

    return run


def test_compiled_code_is_kept_in_the_users_cache(run, tmp_path):
    assert [run(tmp_path / "home"), run(tmp_path / "home")] == ["(1, 2) 0", "(1, 2) 1"]


def test_it_runs_with_nowhere_to_write(run, tmp_path):
    (tmp_path / "home").touch()
    assert run(tmp_path / "home") == "(1, 2) 0"
