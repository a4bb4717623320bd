"""The one form that the terms on points take, with its residuals and its Jacobian.

A row says that a blend of the body's points, over one to three consecutive frames, lies on a plane:

    r = n·Σₜ tapsₜ·Σₖ sharesₖ·X[frame + t, cornersₖ] + d

A row of one frame may belong to a sensor, a camera or the floor, whose small correction moves X to
X + ω × (X − c) + τ + V·(δ + ρₓ·x + ρᵧ·y), and adds b·`bias_gain` to r. Here c is the sensor's
origin, V the point's velocity per frame, and (x, y) its place in the picture, from −½ to ½.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from ..arrays import Bools, Floats, Ints
from ..jit import kernel

# A sensor's unknowns: ω in radians, τ in metres, δ and ρ in frames, and b in metres.
ROTATION, TRANSLATION, TIME_OFFSET, READOUT, MASK_BIAS = (
    slice(0, 3),
    slice(3, 6),
    6,
    slice(7, 9),
    9,
)
SENSOR_SIZE = 10
NO_SENSOR = -1
_LANES = 8  # columns are padded to whole vectors


@dataclass(frozen=True, eq=False)
class PointRows:
    """N rows. Those of one frame and sensor should be consecutive, which is faster."""

    frames: Ints  # (N,) the first frame that each involves, as an index into the window
    corners: Ints  # (N, K)
    shares: Floats  # (N, K)
    planes: Floats  # (N, 4) n and d
    sensors: Ints  # (N,)
    bias_gain: Floats  # (N,)
    taps: tuple[float, ...] = (1.0,)

    def __len__(self) -> int:
        return len(self.frames)

    @classmethod
    def of(
        cls,
        frames: Ints,
        corners: Ints,
        planes: Floats,
        shares: Floats | Sequence[float] = (1.0,),
        sensors: Ints | int = NO_SENSOR,
        bias_gain: Floats | float = 0.0,
        taps: tuple[float, ...] = (1.0,),
    ) -> "PointRows":
        """With the arguments broadcast, and typed as the kernels are compiled for."""
        count, width = len(frames), np.shape(shares)[-1]

        def column(values: object, kind: type, *shape: int) -> Floats:
            return np.array(np.broadcast_to(np.asarray(values), (count, *shape)), kind, order="C")

        return cls(
            column(frames, np.int32),
            column(np.reshape(corners, (count, width)), np.int32, width),
            column(shares, float, width),
            column(planes, float, 4),
            column(sensors, np.int32),
            column(bias_gain, float),
            taps,
        )

    @classmethod
    def along_axes(
        cls, frames: Ints, points: Ints, targets: Floats | float, taps: tuple[float, ...] = (1.0,)
    ) -> "PointRows":
        """Three rows for each of M points, whose blend over time should equal `targets` (M, 3)."""
        offsets = -np.broadcast_to(targets, (len(points), 3)).ravel()
        planes = np.column_stack([np.tile(np.eye(3), (len(points), 1)), offsets])
        return cls.of(np.repeat(frames, 3), np.repeat(points, 3), planes, taps=taps)

    @property
    def arrays(self) -> tuple[Ints, Ints, Floats, Floats, Ints, Floats]:
        return self.frames, self.corners, self.shares, self.planes, self.sensors, self.bias_gain

    def take(self, rows: Ints | Bools) -> "PointRows":
        columns = (each.name for each in fields(self) if each.name != "taps")
        return replace(self, **{name: getattr(self, name)[rows] for name in columns})


@kernel
def _sensor_jacobian(
    point: Floats, velocity: Floats, normal: Floats, frame: Floats, out: Floats
) -> None:
    """∂r/∂(ω, τ, δ, ρ). `frame` (4, 3) is the origin c, and three axes that give (x·z, y·z, z)."""
    x, y, z = point[0] - frame[0, 0], point[1] - frame[0, 1], point[2] - frame[0, 2]
    out[0], out[1] = y * normal[2] - z * normal[1], z * normal[0] - x * normal[2]
    out[2], out[3], out[4], out[5] = x * normal[1] - y * normal[0], normal[0], normal[1], normal[2]
    out[6] = velocity[0] * normal[0] + velocity[1] * normal[1] + velocity[2] * normal[2]
    depth = max(frame[3, 0] * x + frame[3, 1] * y + frame[3, 2] * z, 1e-6)
    for axis in range(2):
        place = (frame[1 + axis, 0] * x + frame[1 + axis, 1] * y + frame[1 + axis, 2] * z) / depth
        out[7 + axis] = out[6] * min(max(place, -0.5), 0.5)


@kernel
def evaluate_rows(
    rows: tuple[Ints, Ints, Floats, Floats, Ints, Floats],
    taps: Floats,
    points: Floats,
    sensor_frames: Floats,
    sensor_values: Floats,
) -> tuple[Floats, Floats]:
    """Residuals (N,), and their Jacobian (N, SENSOR_SIZE) by each row's own sensor.

    `points` is (F, M, 3); `sensor_frames` and `sensor_values` are as `Sensors` has them.
    """
    frames, corners, shares, planes, sensors, bias_gain = rows
    residuals, jacobian = np.empty(len(frames)), np.zeros((len(frames), SENSOR_SIZE))
    point, velocity = np.empty(3), np.empty(3)
    for n in range(len(frames)):
        frame, sensor = frames[n], sensors[n]
        before, after = max(frame - 1, 0), min(frame + 1, len(points) - 1)
        residual = planes[n, 3]
        for c in range(3):
            point[c] = velocity[c] = 0.0
            for k in range(corners.shape[1]):
                v = corners[n, k]
                for t in range(len(taps)):
                    point[c] += taps[t] * shares[n, k] * points[frame + t, v, c]
                if sensor >= 0 and after > before:
                    travel = points[after, v, c] - points[before, v, c]
                    velocity[c] += shares[n, k] * travel / (after - before)
            residual += planes[n, c] * point[c]
        if sensor >= 0:
            _sensor_jacobian(point, velocity, planes[n], sensor_frames[frame, sensor], jacobian[n])
            jacobian[n, MASK_BIAS] = bias_gain[n]
            for i in range(SENSOR_SIZE):
                residual += jacobian[n, i] * sensor_values[sensor, i]
        residuals[n] = residual
    return residuals, jacobian


@kernel
def sensed_points(points: Floats, frame: int, sensor_frame: Floats, values: Floats) -> Floats:
    """One frame's points (M, 3) as a sensor with these corrections sees them."""
    before, after = max(frame - 1, 0), min(frame + 1, len(points) - 1)
    moved, axes = np.empty(points.shape[1:]), np.eye(3)
    point, velocity, jacobian = np.empty(3), np.empty(3), np.empty(SENSOR_SIZE)
    for v in range(len(moved)):
        for c in range(3):
            point[c] = moved[v, c] = points[frame, v, c]
            velocity[c] = (points[after, v, c] - points[before, v, c]) / max(after - before, 1)
        for c in range(3):
            _sensor_jacobian(point, velocity, axes[c], sensor_frame, jacobian)
            for i in range(MASK_BIAS):
                moved[v, c] += jacobian[i] * values[i]
    return moved


@kernel
def _add_point_jacobian(
    vertex: int,
    pull: tuple[float, float, float],
    skin: tuple[Floats, Ints, Floats, Bools],
    deforms: Floats,
    twists: Floats,
    moves: Floats,
    out: Floats,
) -> None:
    """out (D,) += pull·∂X/∂step, for linear skinning. `twists` is (12, D), and `moves` (J, D)."""
    rest, bones, weights, _ = skin
    for i in range(bones.shape[1]):
        bone, weight = bones[vertex, i], weights[vertex, i]
        if weight <= 1e-9:
            continue
        m, v = deforms[bone], rest[vertex]
        x = np.float32(m[0, 0] * v[0] + m[0, 1] * v[1] + m[0, 2] * v[2] + m[0, 3])
        y = np.float32(m[1, 0] * v[0] + m[1, 1] * v[1] + m[1, 2] * v[2] + m[1, 3])
        z = np.float32(m[2, 0] * v[0] + m[2, 1] * v[1] + m[2, 2] * v[2] + m[2, 3])
        p, q = np.float32(weight * pull[0]), np.float32(weight * pull[1])
        s = np.float32(weight * pull[2])
        for d in range(len(out)):
            out[d] += moves[bone, d] * (
                p * (twists[0, d] * x + twists[1, d] * y + twists[2, d] * z + twists[3, d])
                + q * (twists[4, d] * x + twists[5, d] * y + twists[6, d] * z + twists[7, d])
                + s * (twists[8, d] * x + twists[9, d] * y + twists[10, d] * z + twists[11, d])
            )


@kernel
def _add_shape_jacobian(
    vertex: int,
    pull: tuple[float, float, float],
    skin: tuple[Floats, Ints, Floats, Bools],
    world_rotations: Floats,
    basis: Floats,
    bone_basis: Floats,
    out: Floats,
) -> None:
    """out (S,) += pull·Σ w·(R·basis[vertex] + bone_basis[bone]); see `PosedWindow`."""
    _, bones, weights, _ = skin
    for i in range(bones.shape[1]):
        bone, weight = bones[vertex, i], weights[vertex, i]
        if weight <= 1e-9:
            continue
        m = world_rotations[bone]
        for c in range(3):
            local = np.float32(weight * (pull[0] * m[0, c] + pull[1] * m[1, c] + pull[2] * m[2, c]))
            for s in range(len(out)):
                out[s] += local * basis[vertex, c, s]
            for s in range(min(len(out), bone_basis.shape[2])):
                out[s] += np.float32(weight * pull[c]) * bone_basis[bone, c, s]


@kernel
def accumulate_rows(
    rows: tuple[Ints, Ints, Floats, Floats, Ints, Floats],
    taps: Floats,
    linearised: tuple[Floats, Floats, Floats],
    skin: tuple[Floats, Ints, Floats, Bools],
    pose: tuple[Floats, Floats, Floats],
    shape: tuple[Floats, Floats, Floats],
    shared: tuple[int, int, int],
    equations: tuple[Floats, Floats, Floats],
) -> None:
    """Add the rows' JᵀWJ and JᵀWr to the arrays of `NormalEquations`.

    `linearised` is W (N,) and what `evaluate_rows` gives. `shared` is the number of sensor unknowns
    that are solved (0 or SENSOR_SIZE), the number of shape unknowns, and their first column.
    """
    frames, corners, shares, planes, sensors, _ = rows
    (weights, residuals, sensor_jacobian), (deforms, twists, moves) = linearised, pose
    (world_rotations, basis, bone_basis), (bands, border, corner) = shape, equations
    sensor_size, shape_size, shape_start = shared
    size = moves.shape[1]
    poses = size * len(taps)
    columns = np.empty(shape_size + sensor_size + 1, np.int64)  # of the border
    start = 0
    while start < len(frames):
        frame, sensor, stop = frames[start], sensors[start], start + 1
        while stop < len(frames) and frames[stop] == frame and sensors[stop] == sensor:
            stop += 1
        extra = shape_size + (sensor_size if sensor >= 0 else 0)
        system = np.zeros((stop - start, ((poses + extra) // _LANES + 1) * _LANES), np.float32)
        for n in range(start, stop):
            out, root = system[n - start], weights[n] ** 0.5
            for t in range(len(taps)):
                at = frame + t
                for k in range(corners.shape[1]):
                    v, gain = corners[n, k], root * taps[t] * shares[n, k]
                    pull = (gain * planes[n, 0], gain * planes[n, 1], gain * planes[n, 2])
                    own = out[t * size : (t + 1) * size]
                    _add_point_jacobian(v, pull, skin, deforms[at], twists[at], moves, own)
                    if shape_size:
                        own = out[poses : poses + shape_size]
                        _add_shape_jacobian(
                            v, pull, skin, world_rotations[at], basis, bone_basis[at], own
                        )
            for i in range(extra - shape_size):
                out[poses + shape_size + i] = root * sensor_jacobian[n, i]
            out[poses + extra] = root * residuals[n]
        products = np.dot(system.T, system)
        for i in range(extra):
            columns[i] = (
                shape_start + i if i < shape_size else sensor * SENSOR_SIZE + i - shape_size
            )
        columns[extra] = border.shape[2] - 1
        for t in range(len(taps)):
            for i in range(size):
                row = products[t * size + i]
                for earlier in range(t + 1):
                    block, part = bands[frame + earlier, t - earlier, i], row[earlier * size :]
                    for j in range(size):
                        block[j] += part[j]
                for j in range(extra + 1):
                    border[frame + t, i, columns[j]] += row[poses + j]
        for i in range(extra):
            for j in range(extra + 1):
                corner[columns[i], columns[j]] += products[poses + i, poses + j]
        start = stop
