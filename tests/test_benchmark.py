"""The benchmark runs, and refuses figures that disagree. No time is judged here."""

import importlib
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPTS = Path(__file__).parents[1] / "scripts"
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the benchmark needs the resource module")


def test_a_small_run_prints_its_tables():
    chosen = [
        "--sections",
        "session",
        "data",
        "--tasks",
        "reghdfe",
        "merge",
        "--rows",
        "10000",
        "--seconds",
        "0",
    ]
    command = [sys.executable, SCRIPTS / "benchmark.py", "--python", sys.executable, *chosen]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert [line.split("`")[1] for line in printed.splitlines() if line.startswith("| `")] == [
        "reghdfe",
        "merge",
    ]


@pytest.mark.parametrize("figures", [[1.0, 2.1], [1.0, float("nan")], [1.0], []])
def test_disagreement_is_an_error(figures, monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    timing = importlib.import_module("benchmarking.timing")
    with pytest.raises(timing.BenchmarkError):
        timing.difference("task", timing.Timing(figures=figures), timing.Timing(figures=[1.0, 2.0]), 1e-6)


def test_the_median_ratio_pairs_the_rounds(monkeypatch):
    monkeypatch.syspath_prepend(SCRIPTS)
    timing = importlib.import_module("benchmarking.timing")
    slow, quick = timing.Timing(), timing.Timing()
    for ours, theirs in ((4, 1), (6, 3), (10, 5)):
        slow.include(ours, ours)
        quick.include(theirs, theirs)
    assert (slow.cpu / quick.cpu, slow.over(quick)) == (4, 2)
