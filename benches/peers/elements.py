"""The examples in NGSolve: curved finite elements of high order, on meshes that are graded toward corners and edges.

    python benches/peers/elements.py [NAME...]

prints the reports of each at two resolutions. The digits on which they agree are the reference values of the gallery.
"""

import sys
import time
from collections.abc import Callable
from typing import Any

import ngsolve as ng
from fem import Field, X, Z, diffusion, disc, elasticity, joined, mean, meshed, name_sides, near, rectangle, solved
from netgen import occ

Reports = dict[str, float]


def l_shape(order: int, layers: int) -> Reports:
    mesh = meshed(rectangle(0, 0, 2, 2) - rectangle(1, 1, 2, 2), 0.4, order, layers)
    return {"near_corner": diffusion(mesh, order, fixed={".*": ng.x**2})[0](mesh(0.99, 0.99))}


def cooled_plate(order: int, layers: int) -> Reports:
    shape = rectangle(0, 0, 0.6, 1)
    name_sides(shape, "base", lambda at: near(at.y, 0))
    name_sides(shape, "air", lambda at: near(at.x, 0.6) or near(at.y, 1))
    mesh = meshed(shape, 0.1, order, layers)
    return {"edge": diffusion(mesh, order, 52, fixed={"base": 100}, cooled={"air": (750, 0)})[0](mesh(0.6, 0.2))}


def roof(order: int, layers: int) -> Reports:
    """In millimetres, which divides the transfers by 1000."""
    metal = rectangle(0, 0, 500, 36.5) - rectangle(1.5, 1.5, 500, 35) - rectangle(15, 35, 500, 36.5)
    parts = {"concrete": rectangle(0, 41.5, 500, 47.5), "wood": rectangle(0, 36.5, 15, 41.5), "aluminium": metal}
    shape = joined(**parts, insulation=rectangle(0, 0, 500, 47.5))
    name_sides(shape, "indoors", lambda at: near(at.y, 0))
    name_sides(shape, "outdoors", lambda at: near(at.y, 47.5))
    mesh = meshed(shape, 20, order, layers)
    beta = mesh.MaterialCF({"concrete": 1.15, "wood": 0.12, "aluminium": 230, "insulation": 0.029})
    u, inflow = diffusion(mesh, order, beta, cooled={"indoors": (1 / 110, 20), "outdoors": (1 / 60, 0)})
    corners = {"top_left": (0, 47.5), "top_right": (500, 47.5), "bottom_left": (0, 0)}
    return {"heat_loss": inflow("indoors")} | {name: u(mesh(*at)) for name, at in corners.items()}


def anisotropic_quadrant(order: int, layers: int) -> Reports:
    outer, hole = disc(0, 0, 2), disc(0, 0, 1)
    outer.edges.name, hole.edges.name = "rim", "bore"
    mesh = meshed(joined(crystal=(outer - hole) * rectangle(0, 0, 3, 3), rest=outer - hole), 0.3, order, layers)
    beta = mesh.MaterialCF({"crystal": ng.CF((5, 2, 2, 1), dims=(2, 2)), "rest": ng.CF((1, 0, 0, 1), dims=(2, 2))})
    u, inflow = diffusion(mesh, order, beta, fixed={"bore": 1, "rim": 0})
    return {"conductance": inflow("bore"), "probe": u(mesh(1, 1))}


def fibres(order: int, layers: int) -> Reports:
    square = rectangle(0, 0, 1, 1)
    square.edges.name = "rim"
    discs = occ.Glue([disc(0.1 + 0.2 * i, 0.1 + 0.2 * j, 0.06) for i in range(5) for j in range(5)])
    mesh = meshed(joined(fibres=discs, matrix=square), 0.1, order, layers)
    u, _ = diffusion(mesh, order, mesh.MaterialCF({"fibres": 100, "matrix": 1}), 1, fixed={"rim": 0})
    return {"centre": u(mesh(0.5, 0.5)), "average": mean(u, mesh, order)}


def bimetal_beam(order: int, layers: int) -> Reports:
    shape = joined(steel=rectangle(0, 0, 4, 0.25), aluminium=rectangle(0, 0, 4, 1))
    name_sides(shape, "clamp", lambda at: near(at.x, 0))
    name_sides(shape, "end", lambda at: near(at.x, 4))
    mesh = meshed(shape, 0.3, order, layers)
    young, poisson = (mesh.MaterialCF({"steel": a, "aluminium": b}) for a, b in ((210e9, 70e9), (0.3, 0.33)))
    return {"deflection": elasticity(mesh, order, young, poisson, (0, -1e6))(mesh(4, 0.5))[1]}


def heat_sink(order: int, layers: int) -> Reports:
    plate, channel = rectangle(0, 0, 2, 1), disc(1.45, 0.5, 0.2)
    plate.edges.Min(X).name, channel.edges.name = "hot", "channel"
    insert = occ.WorkPlane().MoveTo(0.65, 0.5).Ellipse(0.4, 0.15).Face()
    mesh = meshed(joined(insert=insert, plate=plate - channel), 0.1, order, layers)
    beta = mesh.MaterialCF({"insert": 400, "plate": 15})
    return {"power": diffusion(mesh, order, beta, fixed={"hot": 100}, cooled={"channel": (250, 20)})[1]("hot")}


def fichera(order: int, layers: int) -> Reports:
    shape = occ.Box((-1, -1, -1), (1, 1, 1)) - occ.Box((0, 0, 0), (2, 2, 2))
    for edge in shape.edges:
        edge.hpref = int(near(abs(edge.center.x) + abs(edge.center.y) + abs(edge.center.z), 0.5))
    shape.vertices.Nearest((0, 0, 0)).hpref = 1
    mesh = meshed(shape, 1, order, layers)
    u, _ = diffusion(mesh, order, source=1, fixed={".*": 0})
    return {"total": 7 * mean(u, mesh, order), "probe": u(mesh(-0.4, -0.4, -0.4))}


def iron_bar(order: int, layers: int) -> Reports:
    """The edges where the bar passes through the insulation get small elements, of a size that halves with each layer."""
    shape = joined(iron=occ.Box((0.45, 0, 0.475), (0.55, 0.6, 0.525)), insulation=occ.Box((0, 0, 0), (1, 0.2, 1)))
    name_sides(shape, "outside", lambda at: near(at.y, 0))
    name_sides(shape, "inside", lambda at: at.y > 0.199)
    for edge in shape.edges:
        if max(abs(edge.center.x - 0.5), abs(edge.center.z - 0.5)) < 0.1 and edge.center.y < 0.21:
            edge.maxh = 0.1 / 2**layers
    mesh = meshed(shape, 0.3, order, 0)
    beta = mesh.MaterialCF({"iron": 50, "insulation": 0.1})
    u, inflow = diffusion(mesh, order, beta, cooled={"outside": (10, 0), "inside": (10, 1)})
    return {"heat_flow": inflow("inside"), "warmest": u(mesh(0.5, 0, 0.5))}


def cantilever(order: int, layers: int) -> Reports:
    shape = occ.Box((0, 0, 0), (100, 40, 10)) - occ.Cylinder((40, 20, -1), Z, r=10, h=12)
    shape.faces.Min(X).name, shape.faces.Max(X).name = "clamp", "end"
    shape.faces.Min(X).edges.hpref = shape.faces.Min(X).vertices.hpref = 1
    mesh = meshed(shape, 15, order, layers)
    u = elasticity(mesh, order, 210000, 0.3, (0, 0, -2.5))
    return {"deflection": mean(u[2], mesh, order, definedon=mesh.Boundaries("end"))}


def around_a_disc(center: float, radius: float, lo: float, hi: float, size: float, order: int) -> Any:
    square, inner = rectangle(lo, lo, hi, hi), disc(center, center, radius)
    square.edges.name, inner.edges.name = "rim", "interface"
    return meshed(joined(inner=inner, outer=square), size, order, 0)


def gradient(field: Field) -> Field:
    return ng.CF((field.Diff(ng.x), field.Diff(ng.y)))


def relative_error(mesh: Any, order: int, found: Field, exact: Field) -> Reports:
    error, norm = (ng.Integrate(ng.Norm(own) ** 2, mesh, order=2 * order + 4) for own in (found - exact, exact))
    return {"error": (error / norm) ** 0.5}


def circle(order: int, _layers: int) -> Reports:
    """The jump, extended into the disc, is taken off, and what is left is continuous. The load is that of the exact flux."""
    mesh = around_a_disc(1, 0.5**0.5, 0, 2, 0.5, order)
    exact, space = ng.cos(ng.x) * ng.cos(ng.y), ng.H1(mesh, order=order, dirichlet="rim")
    u, v = space.TnT()
    beta = mesh.MaterialCF({"inner": 1, "outer": 10})
    load = beta * gradient(exact) * ng.grad(v) * ng.dx(bonus_intorder=4)
    found, _ = solved(space, beta * ng.grad(u) * ng.grad(v) * ng.dx, load, exact, "rim")
    jump = mesh.MaterialCF({"inner": ng.sin(ng.x) * ng.sin(ng.y) - exact, "outer": 0})
    return relative_error(mesh, order, found + jump, exact + jump)


def stokes(order: int, _layers: int) -> Reports:
    """Taylor and Hood's elements, with a pressure for each fluid. The load is that of the exact stress."""
    mesh, x, y = around_a_disc(0, 1, -2, 2, 0.5, order), ng.x, ng.y
    r = ng.sqrt(x * x + y * y)
    flows = {
        "inner": (1, ng.CF((y * r * r / 4, -x * y * y / 4)), ng.CF(5)),
        "outer": (10, ng.CF((y / r - 0.75 * y, -x / r + x * (3 + x * x) / 4)), (0.375 - 0.75 * x * x) * x * y),
    }
    pressures = [ng.Compress(ng.H1(mesh, order=order - 1, definedon=name)) for name in flows]
    space = ng.FESpace([ng.VectorH1(mesh, order=order, dirichlet="rim"), *pressures])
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
    return relative_error(
        mesh, order, found.components[0], mesh.MaterialCF({name: own[1] for name, own in flows.items()})
    )


# For each example, the order and the layers of a solve and of a finer one.
REFERENCES: dict[Callable[[int, int], Reports], list[tuple[int, int]]] = {
    l_shape: [(12, 14), (14, 16)],
    cooled_plate: [(12, 8), (14, 10)],
    roof: [(9, 9), (11, 11)],
    anisotropic_quadrant: [(10, 14), (12, 18)],
    fibres: [(9, 3), (11, 4)],
    bimetal_beam: [(10, 12), (12, 14)],
    heat_sink: [(10, 0), (12, 0)],
    fichera: [(6, 5), (7, 6)],
    iron_bar: [(4, 4), (5, 5)],
    cantilever: [(5, 3), (6, 4)],
    circle: [(10, 0), (12, 0)],
    stokes: [(10, 0), (12, 0)],
}


def timed(example: Callable[[int, int], Reports], order: int, layers: int) -> tuple[float, Reports]:
    start = time.perf_counter()
    with ng.TaskManager():
        reports = example(order, layers)
    return time.perf_counter() - start, reports


def name_of(example: Callable[[int, int], Reports]) -> str:
    return example.__name__.replace("_", "-")


if __name__ == "__main__":
    ng.SetHeapSize(200_000_000)
    for example, resolutions in REFERENCES.items():
        for order, layers in resolutions if name_of(example) in sys.argv[1:] or len(sys.argv) == 1 else []:
            seconds, reports = timed(example, order, layers)
            values = "  ".join(f"{name} = {value:.12g}" for name, value in reports.items())
            print(f"{name_of(example):21} order {order:2}, {layers:2} layers {seconds:6.2f} s  {values}", flush=True)
