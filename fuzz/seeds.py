"""Seeds each corpus with the project's examples and fixtures, and with a small file of each other format.

What the fuzzer has added to a corpus is kept. Where a format has names, one part is called `part`, as the targets ask.
"""

import io
import json
import re
import struct
import zipfile
import zlib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent

Seeds = dict[str, str | bytes]

# A tetrahedron, whose faces look outward.
VERTICES = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1)]
FACES = [(0, 2, 1), (0, 1, 3), (0, 3, 2), (1, 2, 3)]

# The labels of a picture of 4 by 2 pixels, or of a scan of 2 by 2 by 2 cells.
CELLS = bytes([1, 1, 0, 0, 1, 1, 2, 2])
COLOURS = [b"\0\0\0", b"\xff\0\0", b"\0\0\xff"]


def project_files(*patterns: str) -> Seeds:
    paths = [path for pattern in patterns for path in ROOT.glob(pattern)]
    return {"-".join(path.relative_to(ROOT).parts): path.read_bytes() for path in paths}


def problems() -> Seeds:
    seeds = project_files("examples/**/*.toml")
    for page in ROOT.glob("docs/*.md"):
        for number, block in enumerate(re.findall(r"```toml\n(.*?)```", page.read_text("utf-8"), re.DOTALL)):
            seeds[f"{page.stem}-{number}.toml"] = block
    # A rod solves quickly, so its variants get furthest.
    rod = """equation = "diffusion"
domain = "box([0], [1])"
region = [{ name = "a", shape = "box([0], [0.5])", beta = 2, source = "sin(x)" }, { name = "b", beta = 1 }]
boundary = [{ where = "x == 0", value = 0 }, { transfer = 1, ambient = 1 }]
report = { middle = "at([0.5], u)", mean = "mean(a, dx(u))" }
"""
    seeds["rod.toml"] = rod
    seeds["rod-paper.toml"] = rod + 'solver = { method = "paper", neurons = 20, shape_constant = 0.1 }\n'
    return seeds


def text_stl() -> str:
    lines = ["solid part"]
    for face in FACES:
        corners = ["vertex {} {} {}".format(*VERTICES[index]) for index in face]
        lines += ["facet normal 0 0 0", "outer loop", *corners, "endloop", "endfacet"]
    return "\n".join([*lines, "endsolid part\n"])


def binary_stl() -> bytes:
    stl = struct.pack("<80xI", len(FACES))
    for a, b, c in FACES:
        stl += struct.pack("<12x9f2x", *VERTICES[a], *VERTICES[b], *VERTICES[c])
    return stl


def obj() -> str:
    vertices = "".join(f"v {x} {y} {z}\n" for x, y, z in VERTICES)
    return "o part\n" + vertices + "".join(f"f {a + 1}/1/1 {b + 1}//1 {c - len(VERTICES)}\n" for a, b, c in FACES)


def ply_header(encoding: str) -> str:
    return (
        f"ply\nformat {encoding} 1.0\nelement vertex 4\nproperty float x\nproperty float y\nproperty double z\n"
        "element face 4\nproperty list uchar int vertex_indices\nend_header\n"
    )


def text_ply() -> str:
    rows = [f"{x} {y} {z}\n" for x, y, z in VERTICES] + [f"3 {a} {b} {c}\n" for a, b, c in FACES]
    return ply_header("ascii") + "".join(rows)


def binary_ply(encoding: str, order: str) -> bytes:
    vertices = b"".join(struct.pack(order + "ffd", *vertex) for vertex in VERTICES)
    faces = b"".join(struct.pack(order + "B3i", 3, *face) for face in FACES)
    return ply_header(encoding).encode() + vertices + faces


def model_of_3mf() -> str:
    vertices = "".join(f"<vertex x='{x}' y='{y}' z='{z}'/>" for x, y, z in VERTICES)
    triangles = "".join(f"<triangle v1='{a}' v2='{b}' v3='{c}'/>" for a, b, c in FACES)
    return (
        "<model unit='inch'><resources><object id='1' name='part' type='model'>"
        f"<mesh><vertices>{vertices}</vertices><triangles>{triangles}</triangles></mesh></object>"
        "<object id='2'><components><component objectid='1'/></components></object></resources>"
        "<build><item objectid='2' transform='1 0 0 0 2 0 0 0 1 0 0 3'/></build></model>"
    )


def meshes() -> Seeds:
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as writer:
        writer.writestr(zipfile.ZipInfo("3D/3dmodel.model"), model_of_3mf(), zipfile.ZIP_DEFLATED)
    relationships = "<Relationships><Relationship Type='/3dmodel' Target='/3D/3dmodel.model'/></Relationships>"
    slicer = (
        "<config><object id='2'><part id='1' subtype='normal_part'><metadata key='name' value='lid'/></part></object>"
        "<object id='1'><volume firstid='0' lastid='3'><metadata key='volume_type' value='ModelPart'/></volume>"
        "</object></config>"
    )
    return project_files("examples/**/*.stl") | {
        "text.stl": text_stl(),
        "binary.stl": binary_stl(),
        "part.obj": obj(),
        "text.ply": text_ply(),
        "little.ply": binary_ply("binary_little_endian", "<"),
        "big.ply": binary_ply("binary_big_endian", ">"),
        "part.3mf": archive.getvalue(),
        "unpacked-3mf.xml": "\f".join([model_of_3mf(), relationships, slicer]),
    }


def dxf(entities: str, blocks: str = "") -> str:
    """The arguments have codes and values in turn, parted by blanks."""
    words = f"0 SECTION 2 BLOCKS {blocks} 0 ENDSEC 0 SECTION 2 ENTITIES {entities} 0 ENDSEC 0 EOF".split()
    return "\n".join(words) + "\n"


def svg(body: str) -> str:
    return f"<svg xmlns='http://www.w3.org/2000/svg' width='4mm' height='4mm' viewBox='0 0 4 4'>{body}</svg>"


def drawings() -> Seeds:
    slot = "0 LWPOLYLINE 8 part 70 1 10 0 20 0 10 4 20 0 42 1 10 4 20 2 10 0 20 2"
    rings = [[[0, 0], [4, 0], [4, 3], [0, 3], [0, 0]], [[1, 1], [1, 2], [2, 2], [1, 1]]]
    feature = {"type": "Feature", "properties": {"name": "part"}, "geometry": {"type": "Polygon", "coordinates": rings}}
    return project_files("examples/**/*.dxf") | {
        "block.dxf": dxf("0 INSERT 2 B 10 0 20 0 41 2 50 30 70 2 44 20", f"0 BLOCK 2 B 10 0 20 0 {slot} 0 ENDBLK"),
        "arcs.dxf": dxf("0 ELLIPSE 10 1 20 1 11 0 21 4 40 0.5 0 ARC 8 part 10 1 20 1 40 1 50 0 51 360"),
        "polyline.dxf": dxf("0 POLYLINE 70 1 0 VERTEX 10 0 20 0 0 VERTEX 10 4 20 0 0 VERTEX 10 0 20 4 0 SEQEND"),
        "spline.dxf": dxf(
            "0 LINE 10 0 20 4 11 4 21 0 "
            "0 SPLINE 71 2 40 0 40 0 40 0 40 1 40 1 40 1 41 1 41 0.7 41 1 10 4 20 0 10 0 20 0 10 0 20 4"
        ),
        "fit-points.dxf": dxf("0 SPLINE 70 1 71 3 11 0 21 0 11 4 21 0 11 4 21 4 11 0 21 4"),
        "path.svg": svg("<path id='part' fill-rule='evenodd' d='M1 1h2v1a1 .5 10 0 1 -2 1C0 2 1 2 .5 1.5Q.5 1 1 1z'/>"),
        "figures.svg": svg(
            "<style>.hole { fill: #fff }</style><rect width='4' height='3' rx='.5'/>"
            "<circle id='part' class='hole' cx='3' cy='1' r='.5'/><ellipse cx='1' cy='1' rx='.5' ry='.2' fill='white'/>"
        ),
        "use.svg": svg(
            "<defs><polygon id='p' points='0,0 2,0 0,2'/></defs><g id='part' transform='rotate(9) scale(2)'>"
            "<use href='#p' x='.1' style='fill:none;stroke:red'/></g>"
        ),
        "lake.geojson": json.dumps({"type": "FeatureCollection", "features": [feature]}),
        "islands.geojson": json.dumps({"type": "MultiPolygon", "coordinates": [rings]}),
        "corners.csv": "x,y\n0,0\n4,0\n0,3\n",
    }


def npy(dtype: str, shape: tuple[int, ...], data: bytes, is_fortran: bool = False) -> bytes:
    header = repr({"descr": dtype, "fortran_order": is_fortran, "shape": shape}).ljust(117) + "\n"
    return b"\x93NUMPY\x01\x00" + struct.pack("<H", len(header)) + header.encode() + data


def png(colour_type: int, pixels: bytes, *extra_chunks: tuple[bytes, bytes]) -> bytes:
    """A picture of 4 by 2 pixels. It is not compressed, so that a changed byte is a changed pixel."""
    half = len(pixels) // 2
    header = struct.pack(">IIBB3x", 4, 2, 8, colour_type)
    rows = zlib.compress(b"\0" + pixels[:half] + b"\0" + pixels[half:], level=0)
    file = b"\x89PNG\r\n\x1a\n"
    for kind, data in [(b"IHDR", header), *extra_chunks, (b"IDAT", rows), (b"IEND", b"")]:
        file += struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
    return file


def tiff(order: str, pages: int) -> bytes:
    """The grey cells, in pages of two rows. All pixels come first, and then a directory for each page."""
    header_size, page_size = 8, len(CELLS) // pages
    file = (b"II" if order == "<" else b"MM") + struct.pack(order + "H", 42)
    file += struct.pack(order + "I", header_size + len(CELLS)) + CELLS
    for page in range(pages):
        tags = {
            256: page_size // 2,  # ImageWidth
            257: 2,  # ImageLength
            258: 8,  # BitsPerSample
            259: 1,  # Compression
            262: 1,  # PhotometricInterpretation
            273: header_size + page * page_size,  # StripOffsets
            274: 1,  # Orientation
            277: 1,  # SamplesPerPixel
            278: 2,  # RowsPerStrip
            279: page_size,  # StripByteCounts
            284: 1,  # PlanarConfiguration
            339: 1,  # SampleFormat
        }
        file += struct.pack(order + "H", len(tags))
        for tag, value in tags.items():
            file += struct.pack(order + "HHIH2x", tag, 3, 1, value)
        next_directory = len(file) + 4 if page + 1 < pages else 0
        file += struct.pack(order + "I", next_directory)
    return file


def scans() -> Seeds:
    return project_files("examples/**/*.png") | {
        "bytes.npy": npy("|u1", (2, 2, 2), CELLS),
        "floats.npy": npy("<f4", (4, 2), struct.pack("<8f", *CELLS), is_fortran=True),
        "grey.png": png(0, CELLS),
        "colour.png": png(2, b"".join(COLOURS[cell] for cell in CELLS)),
        "palette.png": png(3, CELLS, (b"PLTE", b"".join(COLOURS)), (b"tRNS", b"\0")),
        "page.tif": tiff(">", pages=1),
        "stack.tif": tiff("<", pages=2),
    }


def tables() -> Seeds:
    return project_files("examples/**/*.csv", "tests/fixtures/*.csv") | {
        "pairs.csv": "x,y\n0,1\n0.5,2\n0.5,3\n1,1e-3\n",
        "excel.csv": "\ufeffsep=;\r\nx;y\r\n0;1,5\r\n1;2,5\r\n",
        "utf-16.txt": "x\ty\tz\n0\t1\t2\n".encode("utf-16"),
        "numpy.txt": "# x y\n0.0e+00  1.0e+00\n1.0e+00  2.0e+00\n",
        "cases.csv": 'name,field,power\n,V,W\n"a, b",1,2*pi\ntotal,2,3\n',
        "points.npy": npy("<f8", (2, 2), struct.pack("<4d", 0, 1, 2, 3)),
    }


def main() -> None:
    corpora = {
        "problem": problems(),
        "mesh": meshes(),
        "drawing": drawings(),
        "scan": scans(),
        "table": tables(),
        "saved": project_files("tests/fixtures/**/*.tns"),
    }
    for target, seeds in corpora.items():
        folder = ROOT / "fuzz" / "corpus" / target
        folder.mkdir(parents=True, exist_ok=True)
        for name, contents in seeds.items():
            (folder / name).write_bytes(contents.encode() if isinstance(contents, str) else contents)


if __name__ == "__main__":
    main()
