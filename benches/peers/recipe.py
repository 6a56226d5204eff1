"""The paper's method as it is usually written: the whole matrix in NumPy, and LAPACK's `gels`.

    python benches/peers/recipe.py {shell,elastic,stokes} NEURONS

The problems, the covering balls and the numbers of points are those of `examples/paper/`.
"""

import sys
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.linalg import lapack

Array = NDArray[np.float64]
Expression = Any
x, y, z = AXES = sp.symbols("x y z")
NORMAL = sp.symbols("nx ny nz")
RANDOM = np.random.default_rng(0)


@dataclass
class Region:
    """`flux` gives a row for each component that has one. A further component is a pressure."""

    flux: Callable[[sp.Matrix], sp.Matrix]
    exact: list[Expression]
    center: list[float]
    radius: float


@dataclass
class Problem:
    """The first region is where `level` is negative. It is star-shaped about the centre of its covering ball."""

    regions: tuple[Region, Region]
    level: Expression
    interior: Callable[[int], Array]
    interior_count: int
    boundary: Array
    interface_count: int
    shape_constant: float


def evaluate(expression: Expression, points: Array, normals: Array | None = None) -> Array:
    dim = points.shape[1]
    function = sp.lambdify([*AXES[:dim], *NORMAL[:dim]], expression, cse=True)
    values: Array = function(*points.T, *(points if normals is None else normals).T) + np.zeros(len(points))
    return values


def directions(count: int, dim: int) -> Array:
    drawn = RANDOM.normal(size=(count, dim))
    unit: Array = drawn / np.linalg.norm(drawn, axis=1, keepdims=True)
    return unit


def faces(count: int, dim: int) -> Array:
    """Points on the surface of the unit box."""
    points = RANDOM.random((count, dim))
    points[np.arange(count), np.arange(count) % dim] = np.arange(count) // dim % 2
    return points


def strain(u: sp.Matrix, dim: int) -> sp.Matrix:
    gradient = u[:dim, :].jacobian(AXES[:dim])
    return (gradient + gradient.T) / 2


def stokes() -> Problem:
    def fluid(mu: float) -> Callable[[sp.Matrix], sp.Matrix]:
        return lambda u: 2 * mu * strain(u, 2) - u[2] * sp.eye(2)

    r = sp.sqrt(x**2 + y**2)
    inner = Region(fluid(1), [y * r**2 / 4, -x * y**2 / 4, 5], [0, 0], 1.25)
    flow = [y / r - 3 * y / 4, -x / r + x * (3 + x**2) / 4, (3 * x / 8 - 3 * x**3 / 4) * y]
    regions = inner, Region(fluid(10), flow, [0, 0], 3)
    return Problem(
        regions, r - 1, lambda n: 4 * RANDOM.random((n, 2)) - 2, 22201, 4 * faces(1204, 2) - 2, 1000, 0.086107
    )


def elastic() -> Problem:
    def solid(modulus: float, f: Any, g: Any, sign: int, radius: float) -> Region:
        terms = [(-1, x, y, z), (-1, y, x, z), (1, y, z, x)]
        exact = [s * f(a**2) * sp.exp(sign * b**2) * g(2 * sp.pi * c) for s, a, b, c in terms]
        return Region(
            lambda u: modulus * (2 * strain(u, 3) + strain(u, 3).trace() * sp.eye(3)), exact, [0.5] * 3, radius
        )

    level = sum(((axis - 0.5) / radius) ** 2 for axis, radius in zip(AXES, (0.15, 0.2, 0.25), strict=True)) - 1
    regions = solid(1, sp.cos, sp.sin, -1, 0.35), solid(1000, sp.sin, sp.cos, 1, 1)
    return Problem(regions, level, lambda n: RANDOM.random((n, 3)), 24389, faces(5766, 3), 1800, 0.081606)


def shell() -> Problem:
    def interior(count: int) -> Array:
        return directions(count, 3) * np.cbrt(RANDOM.uniform(0.151**3, 0.911**3, (count, 1)))

    r, angle, s = sp.sqrt(x**2 + y**2 + z**2), sp.atan2(y, x), (y - x) / 3
    ripple = 0.1 * sp.cos(3 * (angle - 0.5)) - 0.1 * sp.cos(4 * (angle - 1.8)) + 0.15 * sp.cos(7 * angle)
    beta = 10 + 2 * sp.cos(2 * sp.pi * (x + y)) * sp.sin(2 * sp.pi * (x - y)) * sp.cos(z)
    inner = Region(lambda u: beta * u.jacobian(AXES), [sp.sin(2 * x) * sp.cos(2 * y) * sp.exp(z)], [0] * 3, 0.75)
    outer = Region(lambda u: u.jacobian(AXES), [sp.chebyshevt(5, s) * sp.log(x + y + 3) * sp.cos(z)], [0] * 3, 1)
    boundary = np.vstack([0.911 * directions(1800, 3), 0.151 * directions(200, 3)])
    level = r - 0.483 * (1 + (1 - z**2 / r**2) ** 2 * ripple)
    return Problem((inner, outer), level, interior, 12000, boundary, 750, 0.04418)


class Network:
    def __init__(self, region: Region, neurons: int, shape_constant: float) -> None:
        dim = len(region.center)
        gamma = shape_constant * neurons ** (1 / dim) / region.radius
        self.slopes = gamma * directions(neurons, dim)
        self.offsets = gamma * RANDOM.uniform(0, region.radius, neurons) - self.slopes @ region.center
        self.fields = sp.Matrix([sp.Function(f"u{c}")(*AXES[:dim]) for c in range(len(region.exact))])
        self.exact = dict(zip(self.fields, region.exact, strict=True))
        self.flux = region.flux(self.fields)

    def equations(self) -> list[Expression]:
        count, dim = self.flux.shape
        balances = [sum(self.flux[c, i].diff(AXES[i]) for i in range(dim)) for c in range(count)]
        return balances + [strain(self.fields, dim).trace() for _ in self.fields[count:]]

    def terms(
        self, form: Expression, points: Array, normals: Array
    ) -> tuple[list[tuple[int, list[int], Array]], Array]:
        """The component, the axes of differentiation and the coefficient of each term of a linear form, and its data."""
        slots = sorted(form.atoms(sp.Derivative), key=str) + list(self.fields)
        names = [sp.Dummy() for _ in slots]
        plain, terms = form.xreplace(dict(zip(slots, names, strict=True))), []
        for slot, name in zip(slots, names, strict=True):
            if plain.has(name):
                field, axes = (slot.expr, slot.variables) if slot.is_Derivative else (slot, ())
                coefficient = evaluate(plain.diff(name), points, normals)
                terms.append((list(self.fields).index(field), [AXES.index(axis) for axis in axes], coefficient))
        return terms, evaluate(form.subs(self.exact).doit(), points, normals)

    def add(self, block: Array, terms: Sequence[tuple[int, list[int], Array]], points: Array, sign: float) -> None:
        values, width = np.tanh(points @ self.slopes.T + self.offsets), len(self.offsets)
        slopes = 1 - values**2
        jets = values, slopes, -2 * values * slopes
        for c, axes, coefficient in terms:
            factors = np.outer(sign * coefficient, self.slopes[:, axes].prod(axis=1))
            block[:, c * width : (c + 1) * width] += jets[len(axes)] * factors


def interface(problem: Problem) -> tuple[Array, Array]:
    """Points and normals, by bisection along rays."""
    center = np.array(problem.regions[0].center)
    rays = problem.regions[0].radius * directions(problem.interface_count, len(center))
    level, reach = sp.lambdify(AXES[: len(center)], problem.level), np.zeros((len(rays), 1))
    for step in 0.5 ** np.arange(1, 54):
        reach += step * (level(*(center + (reach + step) * rays).T) < 0)[:, None]
    points = center + reach * rays
    gradients = np.stack([evaluate(problem.level.diff(axis), points) for axis in AXES[: len(center)]], axis=1)
    return points, gradients / np.linalg.norm(gradients, axis=1, keepdims=True)


def solve(problem: Problem, neurons: int) -> None:
    reach = sum(region.radius for region in problem.regions)
    networks = [Network(region, round(neurons * region.radius / reach), problem.shape_constant) for region in problem.regions]
    ends = np.cumsum([0] + [len(network.offsets) * len(network.fields) for network in networks])
    (count, dim), inside = networks[0].flux.shape, problem.interior(problem.interior_count)

    def homes(points: Array) -> list[Array]:
        is_inner = evaluate(problem.level, points) < 0
        return [points[is_inner], points[~is_inner]]

    # Each block of rows has its points, its normals, and for each region that it joins a sign and a form.
    blocks: list[tuple[Array, Array, list[tuple[int, float, Expression]]]] = []
    for k, (network, points, rim) in enumerate(zip(networks, homes(inside), homes(problem.boundary), strict=True)):
        blocks += [(points, points, [(k, 1, form)]) for form in network.equations()]
        blocks += [(rim, rim, [(k, 1, form)]) for form in network.fields[:count] if len(rim)]
    points, normals = interface(problem)
    sides = [[*network.fields[:count], *(network.flux * sp.Matrix(NORMAL[:dim]))] for network in networks]
    blocks += [(points, normals, [(0, 1, a), (1, -1, b)]) for a, b in zip(*sides, strict=True)]
    blocks += [(points[:1], normals[:1], [(0, 1, pressure)]) for pressure in networks[0].fields[count:]]
    lowered = [[(k, sign, *networks[k].terms(form, at, n)) for k, sign, form in forms] for at, n, forms in blocks]

    start, row = time.perf_counter(), 0
    matrix = np.zeros((sum(len(block[0]) for block in blocks), ends[-1]), order="F")
    right = np.zeros(len(matrix))
    for (points, _, _), forms in zip(blocks, lowered, strict=True):
        rows, row = slice(row, row + len(points)), row + len(points)
        for k, sign, terms, data in forms:
            networks[k].add(matrix[rows, ends[k] : ends[k + 1]], terms, points, sign)
            right[rows] += sign * data
        weight = 1 / max(matrix[rows].max(), -matrix[rows].min())
        matrix[rows] *= weight
        right[rows] *= weight
    assembled, shape = time.perf_counter(), matrix.shape
    work = int(lapack.dgels_lwork(*shape, 1)[0])
    weights = lapack.dgels(matrix, right, lwork=work, overwrite_a=True)[1]
    solved, squares = time.perf_counter(), np.zeros(2)

    for k, (network, points) in enumerate(zip(networks, homes(problem.interior(20000)), strict=True)):
        layers = weights[ends[k] : ends[k + 1]].reshape(len(network.fields), -1)[:count]
        found = layers @ np.tanh(points @ network.slopes.T + network.offsets).T
        exact = np.stack([evaluate(sp.sympify(formula), points) for formula in problem.regions[k].exact[:count]])
        squares += [((found - exact) ** 2).sum(), (exact**2).sum()]
    print(f"{shape[0]} x {shape[1]}: assembled in {assembled - start:.2f} s, solved in {solved - assembled:.2f} s")
    print(f"relative L2 error of u: {np.sqrt(squares[0] / squares[1]):.1e}")


if __name__ == "__main__":
    problems = {"shell": shell, "elastic": elastic, "stokes": stokes}
    if len(sys.argv) != 3 or sys.argv[1] not in problems:
        sys.exit(__doc__)
    solve(problems[sys.argv[1]](), int(sys.argv[2]))
