"""Times `transnet` beside NGSolve on ten problems, and prints how many times faster it is.

    python benches/peers/race.py target/release/transnet [NAME...]

We count every round, and the error estimates. NGSolve gets an order and a mesh that were chosen knowing the answer, and a
finer solve to confirm it. The two take turns three times, and the least time of each counts.
"""

import json
import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import elements
import ngsolve as ng
from elements import Problem, Reports
from fem import Resolution

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
PROBLEMS = Path(__file__).resolve().parent / "problems"
TURNS = 3


@dataclass(frozen=True)
class Race:
    """A problem, which both solvers must solve to a tolerance."""

    problem: Problem
    # The folder that has the problem file.
    folder: Path
    tolerance: float
    # NGSolve's first solve, and the finer one that confirms it.
    first: Resolution
    finer: Resolution

    @property
    def name(self) -> str:
        return elements.name_of(self.problem)


@dataclass(frozen=True)
class Times:
    """The seconds that each solver took on a problem."""

    ngsolve: float
    # With the field and the reports held to the tolerance, which is the default.
    ours: float
    # With only the reports held to it.
    ours_for_reports: float


def lean(order: int, size: float, layers: int = 0, edge_size: float = Resolution.edge_size) -> Resolution:
    """A resolution with fewer elements than Netgen makes by default: they grow faster, and are larger on curves."""
    return Resolution(order, size, layers, edge_size, grading=0.7, curvature_safety=1)


RACES = [
    Race(elements.roof, EXAMPLES, 1e-6, lean(6, size=15, layers=5), lean(7, size=15, layers=6)),
    Race(elements.square_array, EXAMPLES, 1e-6, lean(5, size=0.3, layers=5), lean(6, size=0.3, layers=6)),
    Race(elements.fibres, EXAMPLES, 1e-5, lean(6, size=0.1), lean(7, size=0.1)),
    Race(elements.heated_cube, PROBLEMS, 1e-3, lean(5, size=0.5), lean(6, size=0.5)),
    Race(elements.bent_bar, EXAMPLES, 1e-3, lean(3, size=1, layers=2), lean(4, size=1, layers=3)),
    Race(elements.fichera, EXAMPLES, 1e-3, lean(4, size=1, layers=3), lean(5, size=1, layers=4)),
    Race(
        elements.iron_bar, EXAMPLES, 1e-3, lean(4, size=0.3, edge_size=0.3 / 32), lean(5, size=0.3, edge_size=0.3 / 32)
    ),
    Race(elements.cube_array, PROBLEMS, 1e-3, lean(4, size=0.5, layers=3), lean(5, size=0.5, layers=3)),
    Race(elements.pin_fins, PROBLEMS, 1e-3, lean(4, size=10), lean(4, size=10, layers=2)),
    Race(elements.cantilever, EXAMPLES, 1e-3, lean(4, size=15, layers=2), lean(5, size=15, layers=2)),
]


def time_ours(binary: str, race: Race, control: str, expected: Reports) -> float:
    """The seconds of one solve. Exits unless it converges and agrees with NGSolve: each may be off by the tolerance."""
    flags = ["--json", f"--tolerance={race.tolerance}", f"--control={control}"]
    command = [binary, "solve", str(race.folder / f"{race.name}.toml"), *flags]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode != 0:
        sys.exit(f"{race.name}: transnet exited with status {done.returncode}\n{done.stderr}")
    summary = json.loads(done.stdout)
    for report, value in expected.items():
        found = summary["report"][report]
        if not abs(found - value) <= 2 * race.tolerance * abs(value):
            sys.exit(f"{race.name}: {report} is {found}, but {value} in NGSolve")
    return float(summary["seconds"]["total"])


def one_turn(binary: str, race: Race) -> Times:
    first_seconds, _ = elements.timed(race.problem, race.first)
    finer_seconds, expected = elements.timed(race.problem, race.finer)
    return Times(
        ngsolve=first_seconds + finer_seconds,
        ours=time_ours(binary, race, "all", expected),
        ours_for_reports=time_ours(binary, race, "reports", expected),
    )


def least_times(binary: str, race: Race) -> Times:
    turns = [one_turn(binary, race) for _ in range(TURNS)]
    return Times(
        ngsolve=min(turn.ngsolve for turn in turns),
        ours=min(turn.ours for turn in turns),
        ours_for_reports=min(turn.ours_for_reports for turn in turns),
    )


def summarised(ratios: dict[str, float]) -> str:
    """The geometric mean and the least of NGSolve's times over ours, which are given by problem."""
    mean = statistics.geometric_mean(ratios.values())
    worst = min(ratios, key=lambda name: ratios[name])
    return f"faster by {mean:.2f} in the geometric mean, and by {ratios[worst]:.2f} at worst ({worst})"


def main(binary: str, names: list[str]) -> None:
    known = [race.name for race in RACES]
    for name in names:
        if name not in known:
            sys.exit(f"{name} is not among the problems: {', '.join(known)}")
    ng.SetHeapSize(elements.HEAP_BYTES)
    ratios: dict[str, float] = {}
    ratios_for_reports: dict[str, float] = {}
    print(f"{'':12}  tolerance    NGSolve       ours  faster by  with --control reports")
    for race in RACES:
        if names and race.name not in names:
            continue
        times = least_times(binary, race)
        ratios[race.name] = times.ngsolve / times.ours
        ratios_for_reports[race.name] = times.ngsolve / times.ours_for_reports
        print(
            f"{race.name:12}  {race.tolerance:9.0e}  {times.ngsolve:7.3f} s  {times.ours:7.3f} s",
            f" {ratios[race.name]:9.2f}  {times.ours_for_reports:20.3f} s",
            flush=True,
        )
    print(f"By default: {summarised(ratios)}")
    print(f"With --control reports: {summarised(ratios_for_reports)}")


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2:])
