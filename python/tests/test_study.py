"""Systems and networks are rebuilt from their labels with NumPy alone."""

import json
import subprocess
import sys

import multi_transnet as tn
import numpy as np
import pytest

RING = {
    "equation": "diffusion",
    "domain": "box([100, -1], [102, 1])",
    "define": {"core": 5},
    "region": [
        {"name": "core", "shape": "ball([101, 0], 0.5)", "beta": "core", "source": 1},
        {"name": "host", "beta": 1},
    ],
    "interface": [{"name": "rim", "between": ["core", "host"]}],
    "boundary": [{"value": "y"}],
    "report": {"centre": "at([101, 0], u)"},
}


def evaluated(network, points):
    factor = 1
    if network.inversion:
        center, radius, power = network.inversion
        r = np.linalg.norm(points - center, axis=1, keepdims=True)
        points, factor = radius * (points - center) / r**2, np.log(r / radius) if power is None else (r / radius) ** power
    arguments = points @ network.w.T + network.b
    if network.activation == "chebyshev":
        activations = np.cos(network.degree * np.arccos(arguments + 0j)).real
    else:
        activations = {"tanh": np.tanh, "sin": np.sin}[network.activation](arguments)
    return factor * (activations @ network.weights)


@pytest.mark.parametrize(
    ("problem", "options", "center"),
    [
        (lambda: tn.Problem(RING), {"tolerance": 1e-4}, [101, 0]),
        (lambda: tn.example("circle"), {"neurons": 200}, [1, 1]),
        (lambda: tn.example("viscous-inclusion"), {}, [0.5, 0]),
    ],
)
def test_the_networks_add_up_to_the_solution(problem, options, center):
    solution = problem().solve(**options)
    points = center + np.random.default_rng(0).uniform(-1, 1, (200, 2))
    pieces, total = solution.pieces(points), np.zeros((200, len(solution.components)))
    for network in solution.networks:
        total[pieces == network.piece] += evaluated(network, points[pieces == network.piece])
    assert total == pytest.approx(solution.values(points), abs=1e-6)
    assert solution.pieces([[1e3, 0]]).tolist() == [-1]


def test_the_labels_of_a_system_give_its_entries():
    system = tn.Problem(RING).system(neurons=60, shape_constant=0.2)
    rows = system.term == system.term_names.index("value of u between core and host")
    signs = np.where(system.region == system.region_names.index("core"), 1, -1)
    entries = system.weight[rows, None] * signs * np.tanh(system.point[rows] @ system.w.T + system.b)
    assert system.matrix[rows] == pytest.approx(entries, abs=1e-11)
    with pytest.raises(tn.InputError, match="paper"):
        tn.Problem(RING).system(method="adaptive")


def test_the_command_writes_the_same_system_and_its_summary_holds(tmp_path):
    (tmp_path / "circle.toml").write_text(tn._native.examples()["circle"])
    command = "solve circle.toml --neurons 60 --system out.npz --json".split()
    printed = subprocess.run([sys.executable, "-m", "multi_transnet", *command], cwd=tmp_path, capture_output=True)
    summary, file = json.loads(printed.stdout), np.load(tmp_path / "out.npz")
    system = tn.example("circle").system(neurons=60)
    for name in file:
        assert np.array_equal(file[name], getattr(system, name)), name
    residual = system.matrix @ system.solution - system.rhs
    for number, term in enumerate(summary["loss_terms"]):
        assert term["residual"] == pytest.approx(np.linalg.norm(residual[system.term == number]), rel=1e-4)
    assert 0.2 < summary["condition"] / np.linalg.cond(system.matrix) < 5


def test_drawn_cases_and_points_on_a_surface(tmp_path):
    export = {"points": ("rim", 40), "columns": ["flux - other(flux)", "curvature"]}
    outputs = {"fields": tmp_path / "rim.npy", "export": export, "chart": tmp_path / "chart.png"}
    table = tn.sweep(tn.Problem(RING), sample={"core": "loguniform(1, 100)"}, count=2, tolerance=1e-5, **outputs)
    assert sorted(np.log10(table["core"]).astype(int)) == [0, 1]
    assert json.loads((tmp_path / "rim.channels.json").read_text()) == ["u", *export["columns"]]
    assert np.load(tmp_path / "rim.npy")[..., 1:] == pytest.approx(np.full((2, 40, 2), [0, 2]), abs=1e-2)
    with pytest.raises(tn.InputError, match="count"):
        tn.sweep(tn.Problem(RING), sample={"core": "uniform(1, 2)"})
