"""Running workers in turn, so that a busy moment on the machine falls on every side alike."""

from __future__ import annotations

import contextlib
import json
import math
import os
import resource
import statistics
import subprocess
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from benchmarking.job import Shape

SCRIPTS = Path(__file__).resolve().parents[1]
_THREAD_POOLS = ("OMP", "OPENBLAS", "MKL", "NUMBA", "RAYON")
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 60


class BenchmarkError(Exception):
    """A job failed, or two sides that should agree do not."""


@dataclass(frozen=True)
class Side:
    """`source(name, shape)`, a function of this package, builds the job in the interpreter `python`."""

    python: Path
    source: str
    name: str
    shape: Shape


@dataclass
class Timing:
    """The best CPU and wall seconds, the CPU seconds of all `rounds`, and the peak megabytes after the first."""

    peak: float = math.nan
    cpu: float = math.inf
    wall: float = math.inf
    figures: list[float] = field(default_factory=list)
    rounds: list[float] = field(default_factory=list)

    def include(self, cpu: float, wall: float) -> None:
        self.cpu, self.wall = min(self.cpu, cpu), min(self.wall, wall)
        self.rounds.append(cpu)

    def over(self, other: Timing) -> float:
        """The median of the rounds' own ratios, which a machine whose speed drifts moves less than the best times."""
        return statistics.median(
            ours / theirs for ours, theirs in zip(self.rounds, other.rounds, strict=True)
        )


def child_environment() -> dict[str, str]:
    """One thread for everybody, and this checkout on the path."""
    threads = {f"{pool}_NUM_THREADS": "1" for pool in _THREAD_POOLS}
    paths = os.pathsep.join(map(str, [SCRIPTS, SCRIPTS.parent]))
    inherited = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    return {**inherited, **threads, "PYTHONPATH": paths, "MPLBACKEND": "Agg"}


def _start(sides: Sequence[Side]) -> subprocess.Popen[str]:
    described = json.dumps([(side.source, side.name, side.shape) for side in sides])
    command = [str(sides[0].python), "-m", "benchmarking.worker", described]
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, env=child_environment()
    )


def _answer(worker: subprocess.Popen[str], side: Side) -> dict[str, Any]:
    line = worker.stdout.readline() if worker.stdout else ""
    if not line:
        raise BenchmarkError(f"{side.name} failed in {side.source}; its message is above")
    return json.loads(line)


def race(sides: Sequence[Side], seconds: float, *, together: bool = False) -> list[Timing]:
    """Time each side in a process of its own, in rounds that go on for about `seconds`.

    With `together` they share one process, and so the state of its heap, which decides how many pages fault.
    """
    teams = [sides] if together else [[side] for side in sides]
    with contextlib.ExitStack() as stack:
        workers = [stack.enter_context(_start(team)) for team in teams]
        for worker, team in zip(workers, teams, strict=True):
            _answer(worker, team[0])  # Nothing is timed while another side is still starting.
        jobs = [
            (worker, job) for worker, team in zip(workers, teams, strict=True) for job in range(len(team))
        ]
        timings = [Timing() for _ in sides]
        deadline = time.monotonic() + seconds
        for number in range(_MOST_ROUNDS):
            if number >= _FEWEST_ROUNDS and time.monotonic() > deadline:
                break
            for (worker, job), side, timing in zip(jobs, sides, timings, strict=True):
                print(job, file=worker.stdin, flush=True)
                answer = _answer(worker, side)
                timing.include(answer["cpu"], answer["wall"])
                if number == 0:
                    timing.peak, timing.figures = answer["peak"], answer["figures"]
    return timings


def _children_cpu() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def race_processes(commands: Sequence[Sequence[str | Path]], rounds: int, folder: Path) -> list[Timing]:
    """Time whole processes, run in `folder`."""
    timings = [Timing() for _ in commands]
    for _ in range(rounds):
        for command, timing in zip(commands, timings, strict=True):
            cpu, wall = _children_cpu(), time.perf_counter()
            run = subprocess.run(
                command, cwd=folder, env=child_environment(), capture_output=True, text=True, check=False
            )
            timing.include(_children_cpu() - cpu, time.perf_counter() - wall)
            if run.returncode:
                raise BenchmarkError(f"{' '.join(map(str, command))} failed:\n{run.stdout}{run.stderr}")
    return timings


def difference(name: str, first: Timing, second: Timing, tolerance: float) -> float:
    """The largest gap between two sides' figures, relative for those above 1. Too large a gap is an error."""
    if not first.figures or len(first.figures) != len(second.figures):
        raise BenchmarkError(
            f"{name}: one side gave {len(first.figures)} figures, the other {len(second.figures)}"
        )
    gaps = [abs(a - b) / max(abs(b), 1) for a, b in zip(first.figures, second.figures, strict=True)]
    if not all(gap <= tolerance for gap in gaps):
        raise BenchmarkError(f"{name}: the two sides disagree:\n{first.figures}\n{second.figures}")
    return max(gaps)
