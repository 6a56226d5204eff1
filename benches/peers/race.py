"""Times `transnet` beside NGSolve on some examples.

    python benches/peers/race.py target/release/transnet [NAME...]

We count every round, and the error estimates. NGSolve gets an order and a mesh that were chosen knowing the answer, and a
finer solve to confirm it. The two take turns three times, and the least time of each counts.
"""

import json
import subprocess
import sys
from pathlib import Path

import elements
from fem import Resolution

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
RACES = [
    (elements.roof, 1e-6, [Resolution(6, size=20, layers=5), Resolution(7, size=20, layers=6)]),
    (elements.fibres, 1e-5, [Resolution(6, size=0.1), Resolution(7, size=0.1)]),
    (elements.fichera, 1e-3, [Resolution(4, size=1, layers=3), Resolution(5, size=1, layers=4)]),
    (elements.iron_bar, 1e-3, [Resolution(order, size=0.3, edge_size=0.0125) for order in (3, 4)]),
    (elements.cantilever, 1e-3, [Resolution(4, size=15, layers=2), Resolution(5, size=15, layers=2)]),
]


def ours(binary: str, name: str, tolerance: float, control: str) -> tuple[float, elements.Reports]:
    flags = ["--json", f"--tolerance={tolerance}", f"--control={control}"]
    done = subprocess.run([binary, "solve", EXAMPLES / f"{name}.toml", *flags], capture_output=True, check=True)
    summary = json.loads(done.stdout)
    return summary["seconds"]["total"], summary["report"]


def main(binary: str, names: list[str]) -> None:
    print(f"{'':12} tolerance   NGSolve      ours  with --control reports")
    for example, tolerance, resolutions in RACES:
        name, turns = elements.name_of(example), []
        if names and name not in names:
            continue
        for _ in range(3):
            theirs = [elements.timed(example, resolution) for resolution in resolutions]
            own = [ours(binary, name, tolerance, control) for control in ("all", "reports")]
            for report, value in theirs[-1][1].items():
                if any(abs(found[report] - value) > 2 * tolerance * abs(value) for _, found in own):
                    sys.exit(f"{name}: the solvers disagree on {report}")
            turns.append([sum(seconds for seconds, _ in theirs), *(seconds for seconds, _ in own)])
        print(f"{name:12} {tolerance:9.0e}", *(f"{min(side):7.2f} s" for side in zip(*turns, strict=True)), flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2:])
