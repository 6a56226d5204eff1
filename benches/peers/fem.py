"""Shapes, meshes and solvers for the NGSolve scripts: curved finite elements of high order, with static condensation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import ngsolve as ng
from netgen import occ

Shape = Any
Field = Any
X, Y, Z = occ.X, occ.Y, occ.Z


@dataclass(frozen=True)
class Resolution:
    """The order of the elements, and the mesh that they lie on."""

    order: int
    # The largest size of an element.
    size: float
    # Layers of geometric refinement, toward each vertex in 2D and toward what has `hpref` set in 3D.
    layers: int = 0
    # The size of elements along singular edges, in a problem that is refined there without layers.
    edge_size: float = math.inf
    # How fast elements may grow from one to the next, from 0 to 1. The default is Netgen's.
    grading: float = 0.3
    # Elements for each radius of curvature. The default is Netgen's.
    curvature_safety: float = 2


def rectangle(x0: float, y0: float, x1: float, y1: float) -> Shape:
    return occ.WorkPlane().MoveTo(x0, y0).Rectangle(x1 - x0, y1 - y0).Face()


def disc(x: float, y: float, radius: float) -> Shape:
    return occ.WorkPlane().Circle(x, y, radius).Face()


def joined(**parts: Shape) -> Shape:
    """Regions with names. An earlier one has what it shares with a later one."""
    regions: list[Shape] = []
    for name, part in parts.items():
        for earlier in regions:
            part = part - earlier
        (part.solids if len(part.solids) else part.faces).name = name
        regions.append(part)
    return occ.Glue(regions)


def name_sides(shape: Shape, name: str, where: Callable[[Any], bool]) -> None:
    """Names the faces, or in 2D the edges, whose centres pass a test."""
    for side in shape.faces if len(shape.solids) else shape.edges:
        if where(side.center):
            side.name = name


def grade_toward(shape: Shape, where: Callable[[Any], bool]) -> None:
    """Marks the edges of a solid whose centres pass a test, and their ends, for layers of geometric refinement."""
    for edge in shape.edges:
        if where(edge.center):
            edge.hpref = 1
            edge.vertices.hpref = 1


def near(a: float, b: float) -> bool:
    return abs(a - b) < 1e-9


def meshed(shape: Shape, resolution: Resolution) -> Any:
    dim = 3 if len(shape.solids) else 2
    if dim == 2:
        shape.vertices.hpref = 1
    generated = occ.OCCGeometry(shape, dim=dim).GenerateMesh(
        maxh=resolution.size, grading=resolution.grading, curvaturesafety=resolution.curvature_safety
    )
    mesh = ng.Mesh(generated)
    if resolution.layers:
        mesh.RefineHP(resolution.layers, 0.25)
    mesh.Curve(resolution.order)
    return mesh


def solved(space: Any, energy: Any, load: Any, fixed: Field = None, on: str = "") -> tuple[Field, Any]:
    """The solution, and the residual, whose sum over a fixed boundary is the flux there."""
    u, matrix = ng.GridFunction(space), ng.BilinearForm(energy, symmetric=True, condense=True).Assemble()
    right = ng.LinearForm(load).Assemble().vec if load is not None else u.vec.CreateVector()
    if load is None:
        right[:] = 0
    if fixed is not None:
        u.Set(fixed, definedon=space.mesh.Boundaries(on))
    right.data += matrix.harmonic_extension_trans * right
    u.vec.data += matrix.mat.Inverse(space.FreeDofs(True), "sparsecholesky") * (right - matrix.mat * u.vec).Evaluate()
    residual = (matrix.mat * u.vec - right).Evaluate()
    u.vec.data += matrix.harmonic_extension * u.vec + matrix.inner_solve * right
    return u, residual


def diffusion(
    mesh: Any,
    order: int,
    beta: Field = 1,
    source: Field = 0,
    fixed: dict[str, Field] | None = None,
    cooled: dict[str, tuple[float, float]] | None = None,
    heated: dict[str, float] | None = None,
) -> tuple[Field, Callable[[str], float]]:
    """The temperature, and the heat that enters through a boundary that is fixed or cooled.

    `fixed` has the values of Dirichlet conditions, `cooled` the transfers and ambient temperatures of Robin conditions,
    and `heated` the inward fluxes of Neumann conditions.
    """
    fixed, cooled, heated = fixed or {}, cooled or {}, heated or {}
    space = ng.H1(mesh, order=order, dirichlet="|".join(fixed))
    u, v = space.TnT()
    energy, load = beta * ng.grad(u) * ng.grad(v) * ng.dx, (ng.CF(source) + 0 * ng.x + 1e-300) * v * ng.dx
    for name, (transfer, ambient) in cooled.items():
        energy, load = energy + transfer * u * v * ng.ds(name), load + (transfer * ambient + 1e-300) * v * ng.ds(name)
    for name, flux in heated.items():
        load = load + flux * v * ng.ds(name)
    found, residual = solved(space, energy, load, mesh.BoundaryCF(fixed) if fixed else None, "|".join(fixed))

    def inflow(name: str) -> float:
        if name in cooled:
            transfer, ambient = cooled[name]
            return float(
                ng.Integrate(transfer * (ambient - found), mesh, definedon=mesh.Boundaries(name), order=2 * order)
            )
        indicator = ng.GridFunction(space)
        indicator.Set(1, definedon=mesh.Boundaries(name))
        return float(ng.InnerProduct(residual, indicator.vec))

    return found, inflow


def elasticity(mesh: Any, order: int, young: Field, poisson: Field, traction: tuple[float, ...]) -> Field:
    """The displacement of a body that is held at `clamp` and pulled at `end`."""
    space = ng.VectorH1(mesh, order=order, dirichlet="clamp")
    u, v = space.TnT()
    mu, lame = young / (2 + 2 * poisson), young * poisson / ((1 + poisson) * (1 - 2 * poisson))
    energy = 2 * mu * ng.InnerProduct(ng.Sym(ng.Grad(u)), ng.Sym(ng.Grad(v))) + lame * ng.div(u) * ng.div(v)
    return solved(space, energy * ng.dx, ng.CF(traction) * v * ng.ds("end"))[0]


def mean(field: Field, mesh: Any, order: int, **where: Any) -> float:
    return float(ng.Integrate(field, mesh, order=2 * order, **where) / ng.Integrate(ng.CF(1), mesh, **where))
