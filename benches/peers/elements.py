"""The examples and `problems/` in NGSolve, on meshes that are graded toward corners and edges.

    python benches/peers/elements.py [NAME...]

prints the reports of each in `REFERENCES` at two resolutions. The digits on which they agree are the reference values of
the gallery. The other problems are here for `race.py`.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import ngsolve as ng
from fem import (
    Field,
    Resolution,
    X,
    Z,
    diffusion,
    disc,
    elasticity,
    grade_toward,
    joined,
    mean,
    meshed,
    name_sides,
    near,
    rectangle,
    solved,
)
from netgen import occ

Reports = dict[str, float]
Problem = Callable[[Resolution], Reports]
# NGSolve's scratch space, which holds the matrices of single elements.
HEAP_BYTES = 200_000_000


def l_shape(resolution: Resolution) -> Reports:
    mesh = meshed(rectangle(0, 0, 2, 2) - rectangle(1, 1, 2, 2), resolution)
    return {"near_corner": diffusion(mesh, resolution.order, fixed={".*": ng.x**2})[0](mesh(0.99, 0.99))}


def cooled_plate(resolution: Resolution) -> Reports:
    shape = rectangle(0, 0, 0.6, 1)
    name_sides(shape, "base", lambda at: near(at.y, 0))
    name_sides(shape, "air", lambda at: near(at.x, 0.6) or near(at.y, 1))
    mesh = meshed(shape, resolution)
    u, _ = diffusion(mesh, resolution.order, 52, fixed={"base": 100}, cooled={"air": (750, 0)})
    return {"edge": u(mesh(0.6, 0.2))}


def roof(resolution: Resolution) -> Reports:
    """In millimetres, which divides the transfers by 1000."""
    metal = rectangle(0, 0, 500, 36.5) - rectangle(1.5, 1.5, 500, 35) - rectangle(15, 35, 500, 36.5)
    parts = {"concrete": rectangle(0, 41.5, 500, 47.5), "wood": rectangle(0, 36.5, 15, 41.5), "aluminium": metal}
    shape = joined(**parts, insulation=rectangle(0, 0, 500, 47.5))
    name_sides(shape, "indoors", lambda at: near(at.y, 0))
    name_sides(shape, "outdoors", lambda at: near(at.y, 47.5))
    mesh = meshed(shape, resolution)
    beta = mesh.MaterialCF({"concrete": 1.15, "wood": 0.12, "aluminium": 230, "insulation": 0.029})
    u, inflow = diffusion(mesh, resolution.order, beta, cooled={"indoors": (1 / 110, 20), "outdoors": (1 / 60, 0)})
    corners = {"top_left": (0, 47.5), "top_right": (500, 47.5), "bottom_left": (0, 0)}
    return {"heat_loss": inflow("indoors")} | {name: u(mesh(*at)) for name, at in corners.items()}


def anisotropic_quadrant(resolution: Resolution) -> Reports:
    outer, hole = disc(0, 0, 2), disc(0, 0, 1)
    outer.edges.name, hole.edges.name = "rim", "bore"
    mesh = meshed(joined(crystal=(outer - hole) * rectangle(0, 0, 3, 3), rest=outer - hole), resolution)
    beta = mesh.MaterialCF({"crystal": ng.CF((5, 2, 2, 1), dims=(2, 2)), "rest": ng.CF((1, 0, 0, 1), dims=(2, 2))})
    u, inflow = diffusion(mesh, resolution.order, beta, fixed={"bore": 1, "rim": 0})
    return {"conductance": inflow("bore"), "probe": u(mesh(1, 1))}


def fibres(resolution: Resolution) -> Reports:
    square = rectangle(0, 0, 1, 1)
    square.edges.name = "rim"
    discs = occ.Glue([disc(0.1 + 0.2 * i, 0.1 + 0.2 * j, 0.06) for i in range(5) for j in range(5)])
    mesh = meshed(joined(fibres=discs, matrix=square), resolution)
    u, _ = diffusion(mesh, resolution.order, mesh.MaterialCF({"fibres": 100, "matrix": 1}), 1, fixed={"rim": 0})
    return {"centre": u(mesh(0.5, 0.5)), "average": mean(u, mesh, resolution.order)}


def square_array(resolution: Resolution) -> Reports:
    """By symmetry, the periodic cell is one with two fixed sides and two insulated ones."""
    shape = joined(fibre=rectangle(0.25, 0.25, 0.75, 0.75), matrix=rectangle(0, 0, 1, 1))
    name_sides(shape, "cold", lambda at: near(at.x, 0))
    name_sides(shape, "hot", lambda at: near(at.x, 1))
    mesh = meshed(shape, resolution)
    beta = mesh.MaterialCF({"fibre": 10, "matrix": 1})
    _, inflow = diffusion(mesh, resolution.order, beta, fixed={"cold": 0, "hot": 1})
    return {"conductivity": inflow("hot")}


def bimetal_beam(resolution: Resolution) -> Reports:
    shape = joined(steel=rectangle(0, 0, 4, 0.25), aluminium=rectangle(0, 0, 4, 1))
    name_sides(shape, "clamp", lambda at: near(at.x, 0))
    name_sides(shape, "end", lambda at: near(at.x, 4))
    mesh = meshed(shape, resolution)
    young, poisson = (mesh.MaterialCF({"steel": a, "aluminium": b}) for a, b in ((210e9, 70e9), (0.3, 0.33)))
    return {"deflection": elasticity(mesh, resolution.order, young, poisson, (0, -1e6))(mesh(4, 0.5))[1]}


def heat_sink(resolution: Resolution) -> Reports:
    plate, channel = rectangle(0, 0, 2, 1), disc(1.45, 0.5, 0.2)
    plate.edges.Min(X).name, channel.edges.name = "hot", "channel"
    insert = occ.WorkPlane().MoveTo(0.65, 0.5).Ellipse(0.4, 0.15).Face()
    mesh = meshed(joined(insert=insert, plate=plate - channel), resolution)
    beta = mesh.MaterialCF({"insert": 400, "plate": 15})
    _, inflow = diffusion(mesh, resolution.order, beta, fixed={"hot": 100}, cooled={"channel": (250, 20)})
    return {"power": inflow("hot")}


def heated_cube(resolution: Resolution) -> Reports:
    shape = occ.Box((0, 0, 0), (1, 1, 1))
    grade_toward(shape, lambda at: True)
    mesh = meshed(shape, resolution)
    u, _ = diffusion(mesh, resolution.order, source=1, fixed={".*": 0})
    return {"centre": u(mesh(0.5, 0.5, 0.5)), "average": mean(u, mesh, resolution.order)}


def bent_bar(resolution: Resolution) -> Reports:
    shape = occ.Box((0, 0, 0), (2, 2, 1)) - occ.Box((1, 1, -1), (3, 3, 2))
    name_sides(shape, "inlet", lambda at: near(at.x, 2))
    name_sides(shape, "outlet", lambda at: near(at.y, 2))
    grade_toward(shape, lambda at: near(at.x, 1) and near(at.y, 1))
    mesh = meshed(shape, resolution)
    _, inflow = diffusion(mesh, resolution.order, fixed={"inlet": 1, "outlet": 0})
    return {"conductance": inflow("inlet")}


def fichera(resolution: Resolution) -> Reports:
    shape = occ.Box((-1, -1, -1), (1, 1, 1)) - occ.Box((0, 0, 0), (2, 2, 2))
    for edge in shape.edges:
        edge.hpref = int(near(abs(edge.center.x) + abs(edge.center.y) + abs(edge.center.z), 0.5))
    shape.vertices.Nearest((0, 0, 0)).hpref = 1
    mesh = meshed(shape, resolution)
    u, _ = diffusion(mesh, resolution.order, source=1, fixed={".*": 0})
    return {"total": 7 * mean(u, mesh, resolution.order), "probe": u(mesh(-0.4, -0.4, -0.4))}


def iron_bar(resolution: Resolution) -> Reports:
    """The edges where the bar passes through the insulation get small elements."""
    shape = joined(iron=occ.Box((0.45, 0, 0.475), (0.55, 0.6, 0.525)), insulation=occ.Box((0, 0, 0), (1, 0.2, 1)))
    name_sides(shape, "outside", lambda at: near(at.y, 0))
    name_sides(shape, "inside", lambda at: at.y > 0.199)
    for edge in shape.edges:
        if max(abs(edge.center.x - 0.5), abs(edge.center.z - 0.5)) < 0.1 and edge.center.y < 0.21:
            edge.maxh = resolution.edge_size
    mesh = meshed(shape, resolution)
    beta = mesh.MaterialCF({"iron": 50, "insulation": 0.1})
    u, inflow = diffusion(mesh, resolution.order, beta, cooled={"outside": (10, 0), "inside": (10, 1)})
    return {"heat_flow": inflow("inside"), "warmest": u(mesh(0.5, 0, 0.5))}


def cube_array(resolution: Resolution) -> Reports:
    shape = joined(filler=occ.Box((0.2, 0.2, 0.2), (0.8, 0.8, 0.8)), matrix=occ.Box((0, 0, 0), (1, 1, 1)))
    name_sides(shape, "cold", lambda at: near(at.x, 0))
    name_sides(shape, "hot", lambda at: near(at.x, 1))
    grade_toward(shape, lambda at: all(0.1 < coordinate < 0.9 for coordinate in (at.x, at.y, at.z)))
    mesh = meshed(shape, resolution)
    beta = mesh.MaterialCF({"filler": 20, "matrix": 1})
    _, inflow = diffusion(mesh, resolution.order, beta, fixed={"cold": 0, "hot": 1})
    return {"conductivity": inflow("hot")}


def pin_fins(resolution: Resolution) -> Reports:
    """The copper over the chip is a region to itself, so that the mesh follows the chip's outline."""
    over_chip = occ.Box((10, 10, 0), (20, 20, 1.5))
    over_chip.faces.Min(Z).name = "chip"
    sink = occ.Box((0, 0, 1.5), (30, 30, 4))
    for x in (5, 15, 25):
        for y in (5, 15, 25):
            sink += occ.Cylinder((x, y, 2), Z, r=2, h=18)
    shape = joined(over_chip=over_chip, copper=occ.Box((0, 0, 0), (30, 30, 1.5)), aluminium=sink)
    name_sides(shape, "air", lambda at: at.z > 3.999)
    # The singular edges are the chip's outline and the roots of the pins.
    for edge in shape.edges:
        at = edge.center
        if (near(at.z, 0) or near(at.z, 4)) and 1 < at.x < 29 and 1 < at.y < 29:
            edge.hpref = 1
    mesh = meshed(shape, resolution)
    beta = mesh.MaterialCF({"over_chip": 0.39, "copper": 0.39, "aluminium": 0.17})
    u, _ = diffusion(mesh, resolution.order, beta, cooled={"air": (2e-4, 0)}, heated={"chip": 0.2})
    rise = mean(u, mesh, resolution.order, definedon=mesh.Boundaries("chip"))
    return {"rise": rise, "tip": u(mesh(5, 5, 20))}


def cantilever(resolution: Resolution) -> Reports:
    shape = occ.Box((0, 0, 0), (100, 40, 10)) - occ.Cylinder((40, 20, -1), Z, r=10, h=12)
    shape.faces.Min(X).name, shape.faces.Max(X).name = "clamp", "end"
    shape.faces.Min(X).edges.hpref = shape.faces.Min(X).vertices.hpref = 1
    mesh = meshed(shape, resolution)
    u = elasticity(mesh, resolution.order, 210000, 0.3, (0, 0, -2.5))
    return {"deflection": mean(u[2], mesh, resolution.order, definedon=mesh.Boundaries("end"))}


def around_a_disc(center: float, radius: float, lo: float, hi: float, resolution: Resolution) -> Any:
    square, inner = rectangle(lo, lo, hi, hi), disc(center, center, radius)
    square.edges.name, inner.edges.name = "rim", "interface"
    return meshed(joined(inner=inner, outer=square), resolution)


def gradient(field: Field) -> Field:
    return ng.CF((field.Diff(ng.x), field.Diff(ng.y)))


def relative_error(mesh: Any, order: int, found: Field, exact: Field) -> Reports:
    error, norm = (ng.Integrate(ng.Norm(field) ** 2, mesh, order=2 * order + 4) for field in (found - exact, exact))
    return {"error": (error / norm) ** 0.5}


def circle(resolution: Resolution) -> Reports:
    """The jump, extended into the disc, is taken off, and what is left is continuous. The load is that of the exact flux."""
    mesh = around_a_disc(1, 0.5**0.5, 0, 2, resolution)
    exact, space = ng.cos(ng.x) * ng.cos(ng.y), ng.H1(mesh, order=resolution.order, dirichlet="rim")
    u, v = space.TnT()
    beta = mesh.MaterialCF({"inner": 1, "outer": 10})
    load = beta * gradient(exact) * ng.grad(v) * ng.dx(bonus_intorder=4)
    found, _ = solved(space, beta * ng.grad(u) * ng.grad(v) * ng.dx, load, exact, "rim")
    jump = mesh.MaterialCF({"inner": ng.sin(ng.x) * ng.sin(ng.y) - exact, "outer": 0})
    return relative_error(mesh, resolution.order, found + jump, exact + jump)


def stokes(resolution: Resolution) -> Reports:
    """Taylor and Hood's elements, with a pressure for each fluid. The load is that of the exact stress."""
    mesh, x, y = around_a_disc(0, 1, -2, 2, resolution), ng.x, ng.y
    r = ng.sqrt(x * x + y * y)
    flows = {
        "inner": (1, ng.CF((y * r * r / 4, -x * y * y / 4)), ng.CF(5)),
        "outer": (10, ng.CF((y / r - 0.75 * y, -x / r + x * (3 + x * x) / 4)), (0.375 - 0.75 * x * x) * x * y),
    }
    pressures = [ng.Compress(ng.H1(mesh, order=resolution.order - 1, definedon=name)) for name in flows]
    space = ng.FESpace([ng.VectorH1(mesh, order=resolution.order, dirichlet="rim"), *pressures])
    (u, *ps), (v, *qs) = space.TnT()
    matrix, right, found = ng.BilinearForm(space, condense=True), ng.LinearForm(space), ng.GridFunction(space)
    for (name, (mu, velocity, pressure)), p, q in zip(flows.items(), ps, qs, strict=True):
        # A trace of compressibility fixes the level of the pressure.
        viscous = 2 * mu * ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Grad(v))
        matrix += (viscous - p * ng.div(v) - q * ng.div(u) - 1e-12 * p * q) * ng.dx(name)
        slopes = ng.CF((gradient(velocity[0]), gradient(velocity[1])), dims=(2, 2))
        stress = mu * (slopes + slopes.trans) - pressure * ng.Id(2)
        right += ng.InnerProduct(stress, ng.Grad(v)).Compile() * ng.dx(name, bonus_intorder=4)
    matrix.Assemble()
    load = right.Assemble().vec
    found.components[0].Set(flows["outer"][1], definedon=mesh.Boundaries("rim"))
    load.data += matrix.harmonic_extension_trans * load
    inverse = matrix.mat.Inverse(space.FreeDofs(True), "umfpack")
    found.vec.data += inverse * (load - matrix.mat * found.vec).Evaluate()
    found.vec.data += matrix.harmonic_extension * found.vec + matrix.inner_solve * load
    exact = mesh.MaterialCF({name: velocity for name, (_, velocity, _) in flows.items()})
    return relative_error(mesh, resolution.order, found.components[0], exact)


# For each example, the resolutions of a solve and of a finer one.
REFERENCES: dict[Problem, list[Resolution]] = {
    l_shape: [Resolution(12, size=0.4, layers=14), Resolution(14, size=0.4, layers=16)],
    cooled_plate: [Resolution(12, size=0.1, layers=8), Resolution(14, size=0.1, layers=10)],
    roof: [Resolution(9, size=20, layers=9), Resolution(11, size=20, layers=11)],
    anisotropic_quadrant: [Resolution(10, size=0.3, layers=14), Resolution(12, size=0.3, layers=18)],
    fibres: [Resolution(9, size=0.1, layers=3), Resolution(11, size=0.1, layers=4)],
    bimetal_beam: [Resolution(10, size=0.3, layers=12), Resolution(12, size=0.3, layers=14)],
    heat_sink: [Resolution(10, size=0.1), Resolution(12, size=0.1)],
    fichera: [Resolution(6, size=1, layers=5), Resolution(7, size=1, layers=6)],
    iron_bar: [Resolution(4, size=0.3, edge_size=0.1 / 16), Resolution(5, size=0.3, edge_size=0.1 / 32)],
    cantilever: [Resolution(5, size=15, layers=3), Resolution(6, size=15, layers=4)],
    circle: [Resolution(10, size=0.5), Resolution(12, size=0.5)],
    stokes: [Resolution(10, size=0.5), Resolution(12, size=0.5)],
}


def timed(problem: Problem, resolution: Resolution) -> tuple[float, Reports]:
    start = time.perf_counter()
    with ng.TaskManager():
        reports = problem(resolution)
    return time.perf_counter() - start, reports


def name_of(problem: Problem) -> str:
    return problem.__name__.replace("_", "-")


def main(names: list[str]) -> None:
    ng.SetHeapSize(HEAP_BYTES)
    for problem, resolutions in REFERENCES.items():
        if names and name_of(problem) not in names:
            continue
        for resolution in resolutions:
            seconds, reports = timed(problem, resolution)
            values = "  ".join(f"{name} = {value:.12g}" for name, value in reports.items())
            print(f"{name_of(problem):21} order {resolution.order:2} {seconds:6.2f} s  {values}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
