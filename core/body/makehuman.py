"""Reads MakeHuman's base mesh, Mixamo rig and shape targets into Blender's axes and metres."""

import gzip
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .. import assets
from ..arrays import Floats, Ints
from ..errors import RigtraceError

SKIN_VERTICES = 13380
_MAX_INFLUENCES = 4  # bones per vertex
_BLENDER_FROM_FILE = 0.1 * np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])  # decimetres, Y up
_QUAD_TRIANGLES = [0, 1, 2, 0, 2, 3]
_ORIGINS = ("african", "asian", "caucasian")


@dataclass(frozen=True, eq=False)
class MakeHuman:
    """MakeHuman's data. `points` are the V skin vertices, the J bones' heads, then their tails."""

    names: tuple[str, ...]
    parents: Ints  # (J,)
    rolls: Floats  # (J,) radians
    points: Floats  # (V + 2J, 3) a young adult between the sexes
    targets: dict[str, Floats]  # (V + 2J, 3) for one unit of "sex", "weight" and "muscle"
    triangles: Ints  # (T, 3)
    uvs: Floats  # (T, 3, 2)
    bones: Ints  # (V, K)
    weights: Floats  # (V, K)


def read_makehuman(folder: Path) -> MakeHuman:
    """Read the body asset's folder, caching the parsed arrays on disk."""
    try:
        sources = [Path(__file__), *sorted(each for each in folder.rglob("*") if each.is_file())]
        arrays = assets.derived("body", sources, lambda: _read(folder))
    except (OSError, EOFError, ValueError, KeyError) as error:
        raise RigtraceError(f"{folder}: the default body's data is damaged ({error}).") from error
    targets = {name: arrays.pop(name) for name in ("sex", "weight", "muscle")}
    return MakeHuman(tuple(arrays.pop("names").tolist()), targets=targets, **arrays)


def _read(folder: Path) -> assets.Arrays:
    vertices, groups, uvs = _read_mesh(folder / "3dobjs/base.obj")
    quads = np.array(groups["body"])
    skin = int(quads.max()) + 1  # helpers and joint markers come after the skin
    rig = json.loads((folder / "rigs/standard/rig.mixamo.json").read_bytes())["bones"]
    names = _parents_first(rig)
    markers = [_marker(rig[name][end], groups) for end in ("head", "tail") for name in names]

    def points(cloud: Floats) -> Floats:
        ends = [cloud[marker].mean(axis=0) for marker in markers]
        return np.concatenate([cloud[:skin], ends]) @ _BLENDER_FROM_FILE.T

    def mean_target(*stems: str) -> Floats:
        files = (folder / f"targets/macrodetails/{stem}.target.gz" for stem in stems)
        return points(np.mean([_read_target(file, len(vertices)) for file in files], axis=0))

    def build(muscle: str, weight: str) -> Floats:
        stem = f"young-{muscle}muscle-{weight}weight"
        return mean_target(f"universal-female-{stem}", f"universal-male-{stem}")

    female, male = (
        mean_target(*(f"{origin}-{sex}-young" for origin in _ORIGINS)) for sex in ("female", "male")
    )
    painted = json.loads((folder / "rigs/standard/weights.mixamo.json").read_bytes())["weights"]
    bones, weights = _largest_weights(
        [painted.get(name, []) for name in names], len(vertices), skin
    )
    return {
        "names": np.array(names),
        "parents": np.array(
            [names.index(p) if (p := rig[name]["parent"]) else -1 for name in names]
        ),
        "rolls": np.array([rig[name]["roll"] for name in names]),
        "points": points(vertices) + (female + male) / 2,
        "sex": (male - female) / 2,
        "weight": (build("average", "max") - build("average", "min")) / 2,
        "muscle": (build("max", "average") - build("min", "average")) / 2,
        "triangles": quads[:, _QUAD_TRIANGLES].reshape(-1, 3),
        "uvs": uvs[:, _QUAD_TRIANGLES].reshape(-1, 3, 2),
        "bones": bones,
        "weights": weights,
    }


def _read_mesh(path: Path) -> tuple[Floats, dict[str, list[list[int]]], Floats]:
    """Vertices, the faces of each group, and the UVs (Q, 4, 2) of the group "body"."""
    vertices: list[list[str]] = []
    groups: dict[str, list[list[int]]] = {}
    faces: list[list[int]] = []
    uvs: list[list[str]] = []
    uv_faces: list[list[int]] = []
    for line in path.read_text(encoding="utf-8").splitlines():
        if line.startswith("v "):
            vertices.append(line.split()[1:])
        elif line.startswith("vt "):
            uvs.append(line.split()[1:3])
        elif line.startswith("g "):
            faces = groups.setdefault(line[2:].strip(), [])
        elif line.startswith("f "):
            faces.append([int(corner.partition("/")[0]) - 1 for corner in line.split()[1:]])
            if faces is groups.get("body"):
                uv_faces.append([int(corner.split("/")[1]) - 1 for corner in line.split()[1:]])
    return np.array(vertices, float), groups, np.array(uvs, np.float32)[np.array(uv_faces)]


def _read_target(path: Path, count: int) -> Floats:
    """(count, 3) displacements, from rows of an index and a vector."""
    lines = gzip.decompress(path.read_bytes()).decode().splitlines()
    rows = [line for line in lines if line[:1].isdigit()]
    displacements = np.zeros((count, 3))
    if rows:
        table = np.loadtxt(rows, ndmin=2)
        displacements[table[:, 0].astype(int)] = table[:, 1:]
    return displacements


def _parents_first(rig: dict[str, Any], parent: str = "") -> tuple[str, ...]:
    children = (name for name, bone in rig.items() if bone["parent"] == parent)
    return tuple(name for child in children for name in (child, *_parents_first(rig, child)))


def _marker(end: dict[str, Any], groups: dict[str, list[list[int]]]) -> Ints:
    """The vertices whose mean is one end of a bone."""
    if end["strategy"] == "CUBE":
        return np.unique(groups[end["cube_name"]])
    return np.array(end["vertex_indices"] if end["strategy"] == "MEAN" else [end["vertex_index"]])


def _largest_weights(
    painted: list[list[list[float]]], count: int, skin: int
) -> tuple[Ints, Floats]:
    dense = np.zeros((count, len(painted)))
    for bone, pairs in enumerate(painted):
        table = np.array(pairs).reshape(-1, 2)
        dense[table[:, 0].astype(int), bone] = table[:, 1]
    bones = np.argsort(-dense[:skin], axis=1, kind="stable")[:, :_MAX_INFLUENCES]
    weights = np.take_along_axis(dense[:skin], bones, axis=1)
    return bones, weights / weights.sum(axis=1, keepdims=True)
