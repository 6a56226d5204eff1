"""What Python adds to a solve, and to an evaluation at a million points.

Run it with the package installed, and with the path of the Rust side, which `cargo bench --bench python --no-run` prints.
"""

import subprocess
import sys
import time

import numpy as np

import multi_transnet as tn

TURNS = 9


def from_python() -> list[float]:
    axis = np.linspace(0, 1, 1000)
    points = np.stack(np.meshgrid(axis, axis, indexing="ij"), axis=-1).reshape(-1, 2)
    start = time.perf_counter()
    solution = tn.example("square-array").solve(tolerance=1e-6)
    solved = time.perf_counter()
    solution.values(points)
    return [solved - start, time.perf_counter() - solved]


def main() -> None:
    if sys.argv[1:] == ["--once"]:
        return print(*from_python())
    # Each turn is a new process, so that neither side finds its memory warm.
    commands = [[sys.argv[1]], [sys.executable, __file__, "--once"]]
    turns = [[subprocess.check_output(command).split() for command in commands] for _ in range(TURNS)]
    rust, python = np.array(turns, dtype=float).transpose(1, 2, 0)
    for name, in_python, in_rust in zip(["solve", "evaluate"], python, rust, strict=True):
        ratio = np.median(in_python / in_rust)
        print(f"{name:9} Rust {np.median(in_rust):.3f} s   Python {np.median(in_python):.3f} s   ratio {ratio:.2f}")


if __name__ == "__main__":
    main()
