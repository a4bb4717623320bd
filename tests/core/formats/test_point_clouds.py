"""PLY and OBJ files as programs write them, and as they get damaged."""

import struct

import numpy as np
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.formats.point_clouds import cloud_files, read_scan

VERTICES = [[0, 0, 0], [1, 0, 0], [1, 1.5, 0], [0, 1, 0], [0.5, 0.5, -2]]
FACES = [[0, 1, 4], [0, 3, 2, 1], [2, 3, 4]]
TRIANGLES = [[0, 1, 4], [0, 3, 2], [0, 2, 1], [2, 3, 4]]
HEADER = (
    "ply\nformat {} 1.0\ncomment café\nelement vertex 5\nproperty uchar red\nproperty float32 x\n"
    "property float y\nproperty double z\nelement face 3\nproperty list uchar int vertex_indices\n"
    "property uchar flags\nend_header\n"
)
ROWS = [[9, *vertex] for vertex in VERTICES] + [[len(face), *face, 7] for face in FACES]
PLY = HEADER.format("ascii") + "".join(" ".join(map(str, row)) + "\n" for row in ROWS)
OBJ = (
    "# café\no thing\n"
    + "".join(f"v {x} {y} {z} 0.5 0.5 0.5\n" for x, y, z in VERTICES)
    + "vn 0 0 1\nf 1//1 2//1 5//1\nf 1/1 4/1 \\\n 3/1 2/1\nf -3 -2 -1 # last\n"
)


def binary(order, name):
    kinds = ["Bffd"] * 5 + [f"B{len(face)}iB" for face in FACES]
    rows = (struct.pack(order + kind, *row) for kind, row in zip(kinds, ROWS))
    return HEADER.format(name).encode() + b"".join(rows)


GOOD = {
    "little.ply": binary("<", "binary_little_endian"),
    "big.PLY": binary(">", "binary_big_endian"),
    "other name.ply": PLY.replace("vertex_indices", "corners").encode(),
    **{
        f"{encoding}.{suffix}": text.replace("\n", end).encode(encoding)
        for suffix, text in (("ply", PLY), ("obj", OBJ))
        for encoding, end in (("utf-8", "\n"), ("utf-16", "\r\n"), ("cp1252", "\r\n"))
    },
}
BAD = {
    "short.ply": (GOOD["little.ply"][:-5], "truncated"),
    "short text.ply": (PLY[:-12].encode(), "truncated"),
    "huge.ply": (PLY.replace("vertex 5", "vertex 99999999999").encode(), "truncated"),
    "empty.ply": (b"", "no PLY header"),
    "flat.ply": (PLY.replace("double z", "double w").encode(), "x, y and z"),
    "commas.ply": (PLY.replace("1.5", "1,5").encode(), "'1,5' is not a number"),
    "commas.obj": (OBJ.replace("1.5", "1,5").encode(), "line 5"),
    "stray.obj": ((OBJ + "f 1 2 9\n").encode(), "not there"),
    "picture.obj": (bytes(range(256)), "no vertices"),
}


@pytest.mark.parametrize("name", GOOD)
def test_a_mesh_is_read_however_it_was_saved(tmp_path, name):
    (tmp_path / name).write_bytes(GOOD[name])
    scan = read_scan(tmp_path / name)
    assert (scan.vertices.tolist(), scan.triangles.tolist()) == (VERTICES, TRIANGLES)


@pytest.mark.parametrize("name", BAD)
def test_a_damaged_file_is_named_with_the_cause(tmp_path, name):
    (tmp_path / name).write_bytes(BAD[name][0])
    with pytest.raises(RigtraceError, match=f"{name}: .*{BAD[name][1]}"):
        read_scan(tmp_path / name)


def test_no_damage_escapes_as_another_error(tmp_path):
    random, refused = np.random.default_rng(0), 0
    for name in ("little.ply", "utf-8.ply", "utf-8.obj") * 100:
        data = bytearray(GOOD[name])
        data[random.integers(len(data))] = random.choice([255, *b"-0 9\ne"])
        (tmp_path / name).write_bytes(data)
        try:
            read_scan(tmp_path / name)
        except RigtraceError:
            refused += 1
    assert 50 < refused < 300


def test_files_are_numbered_by_their_last_number(tmp_path):
    for name in ("take2_000.ply", "take2_001.OBJ", "take2_001.mtl", "._take2_001.obj"):
        (tmp_path / name).touch()
    names = {frame: path.name for frame, path in cloud_files(tmp_path).items()}
    assert names == {1: "take2_000.ply", 2: "take2_001.OBJ"}
    (tmp_path / "1.ply").touch()
    with pytest.raises(RigtraceError, match="same number"):
        cloud_files(tmp_path)


def test_a_number_that_all_names_end_in_is_not_the_frame(tmp_path):
    for name in ("scan_0007_lod2.ply", "scan_0008_lod2.ply"):
        (tmp_path / name).touch()
    assert list(cloud_files(tmp_path)) == [7, 8]
