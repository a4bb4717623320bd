"""A small rigged mannequin, its motion, cameras, and takes rendered from them.

Projection and drawing are OpenCV's, and skinning is written out here, so that the footage shares
no fault with the tracker.
"""

from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from rigtrace.core.body.body import Body
from rigtrace.core.body.skeleton import Pose, Skeleton
from rigtrace.core.geometry import rotations
from rigtrace.core.geometry.camera import Camera
from rigtrace.core.geometry.lenses import Lens

PREFIX = "mixamorig:"
_SUPERSAMPLING = 3
_SUBPIXEL_BITS = 4

# Name, parent, head, tail, and the flesh's half width and half depth. The mannequin is 1.75 m tall,
# faces −Y and holds its arms out and down.
_TRUNK = [
    ("Hips", None, (0, 0, 0.95), (0, 0, 1.06), (0.16, 0.11)),
    ("Spine", "Hips", (0, 0, 1.06), (0, 0, 1.2), (0.14, 0.1)),
    ("Spine1", "Spine", (0, 0, 1.2), (0, 0, 1.32), (0.15, 0.105)),
    ("Spine2", "Spine1", (0, 0, 1.32), (0, 0, 1.42), (0.165, 0.11)),
    ("Neck", "Spine2", (0, 0, 1.48), (0, 0, 1.58), (0.05, 0.05)),
    ("Head", "Neck", (0, 0, 1.6), (0, -0.02, 1.68), (0.08, 0.1)),
]
_LEFT = [
    ("Shoulder", "Spine2", (0.05, 0, 1.43), (0.19, 0, 1.43), (0.05, 0.055)),
    ("Arm", "Shoulder", (0.19, 0, 1.43), (0.41, 0.02, 1.25), (0.045, 0.05)),
    ("ForeArm", "Arm", (0.41, 0.02, 1.25), (0.6, -0.04, 1.09), (0.035, 0.04)),
    ("Hand", "ForeArm", (0.6, -0.04, 1.09), (0.7, -0.07, 1.0), (0.022, 0.045)),
    ("UpLeg", "Hips", (0.09, 0, 0.92), (0.13, -0.02, 0.51), (0.07, 0.08)),
    ("Leg", "UpLeg", (0.13, -0.02, 0.51), (0.16, 0.02, 0.09), (0.05, 0.055)),
    ("Foot", "Leg", (0.16, 0.02, 0.09), (0.17, -0.15, 0.035), (0.045, 0.035)),
]
# The amplitude of each bone's swing about the world's axes at rest, in radians, on the left side.
_SWINGS = {
    "Hips": (0.05, 0.05, 0.3),
    "Spine": (0.1, 0.08, 0),
    "Spine2": (0.05, 0, -0.15),
    "Head": (0.15, 0, 0.2),
    "Arm": (0.4, 0.3, 0.2),
    "UpLeg": (-0.4, -0.05, 0),
    "Foot": (0.1, 0, 0),
}
_BENDS = {"ForeArm": 0.8, "Leg": 0.7}  # hinges, which go one way only


def _bones():
    yield from _TRUNK
    for side, mirror in (("Left", (1, 1, 1)), ("Right", (-1, 1, 1))):
        for name, parent, head, tail, radii in _LEFT:
            parent = parent if parent in ("Hips", "Spine2") else side + parent
            yield side + name, parent, np.multiply(head, mirror), np.multiply(tail, mirror), radii


def _rest_matrix(head, tail):
    y = np.subtract(tail, head) / np.linalg.norm(np.subtract(tail, head))
    x = np.cross(y, (0, 0, 1) if abs(y[1]) > 0.9 else (0, -1, 0))
    x /= np.linalg.norm(x)
    matrix = np.eye(4)
    matrix[:3] = np.column_stack([x, y, np.cross(x, y), head])
    return matrix


def _capsule(length, radii, around):
    """A closed surface along Y, wound outward."""
    cap, caps = min(radii), np.radians([60, 30])
    rings = [(-cap * np.sin(a), np.cos(a)) for a in caps]
    rings += [(y, 1) for y in np.linspace(0, length, 2 + int(length / 0.06))]
    rings += [(length + cap * np.sin(a), np.cos(a)) for a in caps[::-1]]
    turn = np.linspace(0, 2 * np.pi, around, endpoint=False)
    points = [
        (s * radii[0] * np.cos(a), y, s * radii[1] * np.sin(a)) for y, s in rings for a in turn
    ]
    bottom, top, faces = len(points), len(points) + 1, []
    for k in range(around):
        n = (k + 1) % around
        faces += [(bottom, k, n), (top, bottom - around + n, bottom - around + k)]
        for ring in range(0, bottom - around, around):
            a, b = ring + k, ring + n
            faces += [(a, a + around, b), (b, a + around, b + around)]
    return np.array([*points, (0, -cap, 0), (0, length + cap, 0)]), np.array(faces)


def mannequin(around=10):
    """A Body of 20 bones with Mixamo names: a capsule for each, blended into its parent."""
    table = list(_bones())
    names = [row[0] for row in table]
    parents = np.array([names.index(row[1]) if row[1] else -1 for row in table])
    rest = np.array([_rest_matrix(head, tail) for _, _, head, tail, _ in table])
    vertices, triangles, bones, weights = [], [], [], []
    for bone, (_, _, head, tail, radii) in enumerate(table):
        points, faces = _capsule(np.linalg.norm(np.subtract(tail, head)), radii, around)
        triangles.append(faces + sum(map(len, vertices)))
        vertices.append(points @ rest[bone, :3, :3].T + head)
        own = np.clip(0.75 + 5 * points[:, 1], 0.5, 1)
        bones.append(np.tile([bone, max(parents[bone], 0)], (len(points), 1)))
        weights.append(np.column_stack([own, 1 - own] if bone else [np.ones_like(own), 0 * own]))
    skeleton = Skeleton.unconstrained(tuple(PREFIX + name for name in names), parents, rest)
    arrays = [np.concatenate(each) for each in (vertices, triangles, bones, weights)]
    return Body(skeleton, *arrays, np.zeros(len(arrays[0]), bool), np.ones(len(arrays[0]), bool))


def motion(body, frames=12, period=40):
    """Poses of the mannequin marching and swaying from rest, a cycle in `period` frames."""
    skeleton, poses = body.skeleton, []
    for phase in 2 * np.pi * np.arange(frames) / period:
        turns = np.zeros((len(skeleton), 3))
        for bone, name in enumerate(skeleton.names):
            part = name.removeprefix(PREFIX).removeprefix("Left").removeprefix("Right")
            mirror = (-1, 1, 1) if "Right" in name else (1, 1, 1)  # half a cycle behind
            turns[bone] = np.multiply(_SWINGS.get(part, (0, 0, 0)), mirror) * np.sin(phase)
            if part in _BENDS:
                axis = np.cross(*skeleton.rest[[skeleton.parents[bone], bone], :3, 1])
                turns[bone] = axis / np.linalg.norm(axis) * _BENDS[part] * np.sin(phase / 2) ** 2
        local = np.einsum("jdk,jd->jk", skeleton.rest[:, :3, :3], turns)
        moves = np.zeros_like(turns)
        travel = 0.15 * np.sin(phase), 0.1 * (np.cos(phase) - 1), -0.03 * np.sin(phase) ** 2
        moves[0] = travel @ skeleton.rest[0, :3, :3]
        poses.append(Pose(rotations.from_vector(local), moves, np.ones_like(moves)))
    return poses


def posed_vertices(body, pose):
    """(V, 3) in the world, blended linearly."""
    skeleton = body.skeleton
    moves = skeleton.world_from_armature @ skeleton.posed(pose) @ np.linalg.inv(skeleton.rest)
    blended = np.einsum("vk,vkrc->vrc", body.weights, moves[body.bones])
    return np.einsum("vrc,vc->vr", blended[:, :3, :3], body.vertices) + blended[:, :3, 3]


def camera_ring(count=4, size=(320, 320), target=(0, 0, 0.9), extent=2.3):
    """Distorted cameras cam01… round `target`, each seeing about `extent` metres across."""
    rng, cameras, distance = np.random.default_rng(count), [], 1.7 * extent
    for index in range(count):
        # Never exactly opposite, where two cameras would see the same outline.
        angle = 2 * np.pi * index / count + 0.3 + 0.6 * (2 * index >= count) / count * np.pi
        tilt = 0.1 + 0.25 * (index % 2)
        forward = -np.array([np.cos(angle), np.sin(angle), np.tan(tilt)]) * np.cos(tilt)
        right = np.cross(forward, (0, 0, 1)) / np.cos(tilt)
        matrix = np.eye(4)
        matrix[:3, :3] = right, np.cross(forward, right), forward
        matrix[:3, 3] = -matrix[:3, :3] @ (target - distance * forward)
        focal = float(min(size) * distance / extent * rng.uniform(0.96, 1.04))
        centre = tuple((np.array(size) * rng.uniform(0.49, 0.51, 2)).tolist())
        lens = rng.uniform((-0.2, 0.02, -1e-3, -1e-3), (-0.08, 0.06, 1e-3, 1e-3))
        lens = Lens("brown", tuple(lens.tolist()))
        cameras.append(Camera(f"cam{index + 1:02}", size, (focal, focal), centre, matrix, lens))
    return cameras


def cameras_round(vertices, count=4, size=(320, 320)):
    """A ring that frames world points (..., 3), whatever their scale."""
    points = np.reshape(vertices, (-1, 3))
    target = (points.min(axis=0) + points.max(axis=0)) / 2
    return camera_ring(count, size, target, 2.4 * np.linalg.norm(points - target, axis=1).max())


def intrinsic_matrix(camera):
    (fx, fy), (cx, cy) = camera.focal, camera.centre
    return np.array([[fx, 0, cx], [0, fy, cy], [0, 0, 1]], float)


def project(camera, points):
    """World points (N, 3) → pixels (N, 2), by OpenCV."""
    turn, shift = (
        cv2.Rodrigues(camera.camera_from_world[:3, :3])[0],
        camera.camera_from_world[:3, 3],
    )
    fisheye = camera.lens.model == "fisheye"
    lens = np.zeros(4 if fisheye else 8)
    lens[: len(camera.lens.coefficients)] = camera.lens.coefficients
    function = cv2.fisheye.projectPoints if fisheye else cv2.projectPoints
    points = np.ascontiguousarray(points, float)[:, None]
    return function(points, turn, shift.copy(), intrinsic_matrix(camera), lens)[0][:, 0]


def write_calibration(path, cameras):
    tables = [
        f'["{camera.name}"]\nname = "{camera.name}"\nsize = {list(camera.size)}\n'
        f"matrix = {intrinsic_matrix(camera).tolist()}\n"
        f"distortions = {list(camera.lens.coefficients)}\n"
        f"rotation = {cv2.Rodrigues(camera.camera_from_world[:3, :3])[0].ravel().tolist()}\n"
        f"translation = {camera.camera_from_world[:3, 3].tolist()}\n"
        f"fisheye = {str(camera.lens.model == 'fisheye').lower()}\n"
        for camera in cameras
    ]
    Path(path).write_text("\n".join(tables), encoding="utf-8")


def write_picture(path, picture):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(cv2.imencode(path.suffix, picture)[1].tobytes())


def write_video(path, pictures, fps=30, codec="mp4v"):
    path.parent.mkdir(parents=True, exist_ok=True)
    size = pictures[0].shape[1::-1]
    writer = cv2.VideoWriter(str(path), cv2.VideoWriter_fourcc(*codec), fps, size)
    for picture in pictures:
        writer.write(picture)
    writer.release()


def render(camera, vertices, triangles, colours, plate):
    """A picture and its mask, with the triangles painted from the far to the near."""
    width, height = camera.size
    layer = np.zeros((height * _SUPERSAMPLING, width * _SUPERSAMPLING, 4), np.uint8)
    pixels = (project(camera, vertices) + 0.5) * _SUPERSAMPLING - 0.5
    corners = np.rint(np.clip(pixels, -3e4, 3e4) * 2**_SUBPIXEL_BITS).astype(np.int32)[triangles]
    depths = camera.to_camera(vertices)[:, 2][triangles]
    order = np.argsort(-depths.mean(axis=1))
    order = order[depths[order].min(axis=1) > 0]
    for polygon, colour in zip(corners[order], colours[order].tolist()):
        cv2.fillConvexPoly(layer, polygon, (*colour, 255), cv2.LINE_8, _SUBPIXEL_BITS)
    layer = cv2.resize(layer, camera.size, interpolation=cv2.INTER_AREA)
    picture = layer[..., :3] + plate * (1 - layer[..., 3:] / 255)
    return picture.round().clip(0, 255).astype(np.uint8), (layer[..., 3] > 160) * np.uint8(255)


def _patchwork(vertices, triangles, rng):
    """A warm colour for each triangle, in patches a 25th of the mesh across however fine it is."""
    cells = np.floor(vertices[triangles].mean(axis=1) / np.ptp(vertices, axis=0).max() * 25)
    patch = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    return rng.integers((0, 20, 130), (90, 230, 256), (len(triangles), 3))[patch]


def render_take(folder, meshes, triangles, cameras=None, fps=30, masks=True, plates=True):
    """Writes a take folder from world vertices `meshes` (F, V, 3). Returns the cameras."""
    folder, rng = Path(folder), np.random.default_rng(0)
    meshes, triangles = np.asarray(meshes, float), np.asarray(triangles)
    cameras = cameras or cameras_round(meshes)
    colours = _patchwork(meshes[0], triangles, rng)
    for camera in cameras:
        blotches = rng.integers((130, 100, 40), (190, 150, 80), (12, 12, 3), np.uint8)
        plate = cv2.resize(blotches, camera.size, interpolation=cv2.INTER_CUBIC)
        frames = [render(camera, mesh, triangles, colours, plate) for mesh in meshes]
        write_video(folder / "videos" / f"{camera.name}.mp4", [each[0] for each in frames], fps)
        for frame, (_, mask) in enumerate(frames if masks else (), 1):
            write_picture(folder / "masks" / camera.name / f"{frame:04}.png", mask)
        if plates:
            write_picture(folder / "backgrounds" / f"{camera.name}.png", plate)
    write_calibration(folder / "calibration.toml", cameras)
    return cameras


@dataclass(frozen=True)
class SyntheticTake:
    folder: Path
    body: Body
    poses: list  # the truth; poses[0] is frame 1, and the rest pose
    cameras: list
    fps: float

    def joints(self, frame):
        return self.body.skeleton.joints(self.poses[frame - 1])


def mannequin_take(folder, frames=12, cameras=None, fps=30, period=40, **footage):
    """The mannequin's motion as a take folder with no template. `footage` goes to `render_take`."""
    body, cameras = mannequin(), cameras or camera_ring()
    poses = motion(body, frames, period)
    meshes = [posed_vertices(body, pose) for pose in poses]
    render_take(folder, meshes, body.triangles, cameras, fps, **footage)
    return SyntheticTake(Path(folder), body, poses, cameras, fps)
