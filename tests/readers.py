"""Opens every output format with a reader from outside, and checks it against a closed form.

usage: python tests/readers.py PATH_OF_TRANSNET
"""

import json
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import jsonschema
import meshio
import numpy as np
import pyvista
from PIL import Image

BINARY = Path(sys.argv[1]).resolve()
ROOT = Path(__file__).parents[1]


def problem(dim):
    """A ball with a jump of one across its surface, and a hole. In both regions the gradient is that of x."""
    point = lambda *first: list(first) + [0] * (dim - len(first))  # noqa: E731
    return f"""title = "<a> & 'b'"
equation = "diffusion"
domain = "box({[-1] * dim}, {[1] * dim}) - ball({point(0.75)}, 0.2)"
region = [{{ name = "=a<b", shape = "ball({point()}, 0.5)", beta = 1 }}, {{ name = "host", beta = 1 }}]
interface = [{{ between = ["=a<b", "host"], jump = 1 }}]
boundary = [{{ value = "x" }}]
"""


def transnet(folder, *arguments):
    return subprocess.run([BINARY, *arguments], cwd=folder, check=True, capture_output=True, text=True).stdout


def measures(points, block):
    corners = points[block.data]
    edges = corners - corners[:, :1]
    if block.type == "line":
        return edges[:, 1, 0]
    if block.type == "quad":
        return np.cross(edges[:, 2], edges[:, 3] - edges[:, 1])[:, 2] / 2
    return np.linalg.det(edges[:, 1:]) / 6 if block.type == "tetra" else edges[:, 6].prod(axis=1)


def check_vtu(path, dim):
    mesh, volumes = meshio.read(path), np.zeros(2)
    for block, regions in zip(mesh.cells, mesh.cell_data["region"], strict=True):
        right = mesh.points[block.data, 0] + (regions == 0)[:, None]
        assert np.abs(mesh.point_data["u"][block.data] - right).max() < 1e-5, "the jump is smeared"
        assert measures(mesh.points, block).min() >= -1e-15
        np.add.at(volumes, regions, measures(mesh.points, block))
    ball, hole = ([2, np.pi, 4 * np.pi / 3][dim - 1] * radius**dim for radius in (0.5, 0.2))
    np.testing.assert_allclose(volumes, [ball, 2**dim - ball - hole], rtol=[1e-9, 1e-3, 3e-2][dim - 1])
    assert np.abs(mesh.point_data["grad_u"] - [1, 0, 0]).max() < 1e-4


def check_arrays(folder, dim):
    archive, table = np.load(folder / "u.npz"), np.genfromtxt(folder / "u.csv", delimiter=",", names=True)
    right = archive["points"][..., 0] + 1 - archive["region"]
    assert archive["u"].shape == (20,) * dim and np.isnan(right).any()
    for values in (archive["u"], np.load(folder / "u.npy"), table["u"].reshape(right.shape)):
        np.testing.assert_allclose(values, right, atol=1e-5)
    np.save(folder / "points.npy", archive["points"].reshape(-1, dim))
    transnet(folder, "eval", "u.tns", "--points", "points.npy", "--precision", "f16", "-o", "half.npy")
    np.testing.assert_array_equal(np.load(folder / "half.npy"), archive["u"].ravel().astype(np.float16))


def check_pictures(folder):
    assert len(Image.open(folder / "u.png").getcolors(1 << 24)) > 50
    for name in ("u.svg", "parts.svg"):
        assert any(text.startswith("<a> & 'b'") for text in ElementTree.parse(folder / name).getroot().itertext())


def check_series(folder):
    """The field is x + t."""
    region = 'region = [{ beta = 1, capacity = 1, source = 1, initial = "x" }]\nboundary = [{ value = "x + t" }]'
    top = 'equation = "diffusion"\ndomain = "box([0, 0], [1, 1])"\ntime = { end = 3, outputs = 3 }'
    (folder / "p.toml").write_text(f"{top}\n{region}\n")
    transnet(folder, "solve", "p.toml", "--grid", "20", "-o", "run.pvd", "-o", "run.gif")
    series = pyvista.PVDReader(folder / "run.pvd")
    assert series.time_values == [1, 2, 3]
    for time in series.time_values:
        series.set_active_time_value(time)
        mesh = series.read()[0]
        np.testing.assert_allclose(mesh["u"], mesh.points[:, 0] + time, atol=1e-5)
    assert Image.open(folder / "run.gif").n_frames == 3


def main():
    with tempfile.TemporaryDirectory() as name:
        check_series(Path(name))
    for dim in (1, 2, 3):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            (folder / "p.toml").write_text(problem(dim))
            outputs = [f"--output=u.{ending}" for ending in ("npy", "npz", "csv", "png", "svg", "tns")]
            transnet(folder, "solve", "p.toml", "--grid", "20", *outputs)
            transnet(folder, "eval", "u.tns", "-o", "u.vtu", *(["--grid", "24"] if dim == 3 else []))
            transnet(folder, "check", "p.toml", "-o", "parts.svg")
            check_vtu(folder / "u.vtu", dim)
            check_arrays(folder, dim)
            check_pictures(folder)
    validator = jsonschema.Draft7Validator(json.loads(transnet(ROOT, "schema")))
    for path in (ROOT / "examples").rglob("*.toml"):
        validator.validate(tomllib.loads(path.read_text()))
    assert not validator.is_valid(tomllib.loads(problem(2).replace("jump", "jumps")))
    print("every format was read")


if __name__ == "__main__":
    main()
