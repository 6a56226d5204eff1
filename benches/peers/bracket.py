"""The bearing bracket of the gallery: draws it, exports it as a CAD program would, and solves it in NGSolve.

    python benches/peers/bracket.py [FILE.stl]
"""

import struct
import sys
from pathlib import Path

import ngsolve as ng
from fem import Resolution, Shape, X, Y, Z, diffusion, mean, meshed, name_sides, near
from netgen import occ


def bracket() -> Shape:
    base = occ.Box((0, 0, 0), (80, 50, 8))
    base = base.MakeFillet([edge for edge in base.edges if near(edge.center.z, 4)], 8)
    wall = occ.Box((20, 36, 8), (60, 44, 40)) + occ.Cylinder((40, 36, 40), Y, r=20, h=8)
    rib = occ.WorkPlane(occ.Axes((37, 0, 0), n=X, h=Y)).MoveTo(8, 8).LineTo(36, 8).LineTo(36, 24).Close().Face()
    part = base + wall + rib.Extrude(6) + occ.Cylinder((40, 28, 40), Y, r=14, h=10)
    part -= occ.Cylinder((40, 20, 40), Y, r=9, h=30)
    for x in (11, 69):
        for y in (11, 39):
            part -= occ.Cylinder((x, y, -1), Z, r=3.5, h=10)
    return part


def export(part: Shape, path: Path) -> None:
    # The data for Netgen's viewer hold Open CASCADE's own facets: four numbers for each corner of each triangle.
    corners = part._webgui_data()["Bezier_trig_points"][:3]
    triangles = [[value for corner in corners for value in corner[k : k + 3]] for k in range(0, len(corners[0]), 4)]
    records = b"".join(struct.pack("<12x9f2x", *triangle) for triangle in triangles)
    path.write_bytes(b"A bearing bracket, in mm".ljust(80) + struct.pack("<I", len(triangles)) + records)


if __name__ == "__main__":
    shape = bracket()
    if len(sys.argv) > 1:
        export(shape, Path(sys.argv[1]))
    name_sides(shape, "air", lambda at: True)
    name_sides(shape, "bore", lambda at: near(at.x, 40) and near(at.z, 40) and near(at.y, 36))
    for order in (3, 4):
        with ng.TaskManager():
            mesh = meshed(shape, Resolution(order, size=4))
            u, inflow = diffusion(mesh, order, ng.CF(0.05), fixed={"bore": 90}, cooled={"air": (5e-5, 20)})
            print(f"order {order}: power = {-inflow('air'):.6g}, average = {mean(u, mesh, order):.6g}")
