import json
import subprocess
import sys

import pytest
import torch
from click.testing import CliRunner

from credid.cli.researcher.bench import bench
from credid.toolkit.benchmarks.figures import at_least, at_most
from credid.toolkit.benchmarks.timing import interleaved
from credid.toolkit.experiments.intervals import Rate, mean, paired_ratio
from credid.toolkit.studies import scoring


def test_intervals_match_worked_examples():
    assert Rate(200, 200).interval == pytest.approx((200 / (200 + 1.96**2), 1), abs=1e-4)
    assert mean([1, 2, 3]).high == pytest.approx(2 + 4.303 / 3**0.5, abs=1e-3)
    assert paired_ratio([2, 80], [1, 10]).value == pytest.approx(4)


def test_a_missed_target_is_reported_as_missed():
    assert [at_least("", Rate(hits, 200), 0.995).met for hits in (198, 199)] == [False, True]
    assert [at_most("", Rate(hits, 10_000), 0).met for hits in (0, 1)] == [True, False]


def test_rival_jobs_take_turns_to_go_first():
    calls = []
    seconds = interleaved({name: lambda each, name=name: calls.append(f"{name}{each}") for name in "ab"}, [1, 2])
    assert calls[2:] == ["a1", "b1", "b2", "a2"]
    assert [len(times) for times in seconds.values()] == [2, 2]


def test_the_command_group_loads_nothing_heavy():
    script = "import sys, credid.cli.researcher.bench; print(sorted({'torch', 'numpy', 'scipy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "[]"


def test_a_benchmark_runs_from_the_command_line_and_reports_what_the_reader_found(corpus, tmp_path, monkeypatch):
    options = ["--corpus", corpus, "--cache", tmp_path, "--threads", torch.get_num_threads()]

    def found():
        result = CliRunner().invoke(bench, ["documents", "--texts", "2", "--tuning", "--json", *map(str, options)])
        assert result.exit_code == 0, result.exception
        figures = {figure["name"]: figure for figure in map(json.loads, result.stdout.splitlines())}
        return [figures[name]["measured"][:3] for name in ("paper, 20 bits: found", "everyday, 32 bits: found")]

    assert found() == ["2/2", "2/2"]
    monkeypatch.setattr(scoring, "attributions", lambda *_: {})
    assert found() == ["0/2", "0/2"]
