"""The task "calibrate_board": lenses and poses from videos of a chessboard or a ChArUco board."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import lil_array

from ...arrays import Floats
from ...errors import RigtraceError
from ...evidence.frames.footage import Footage
from ...evidence.people.association import evenly_spaced_frames
from ...geometry import rotations
from ...geometry.camera import Camera
from ...geometry.camera_update import in_transformed_world, rigid_transform
from ...geometry.lenses import Lens
from ...job.choices import MAX_BOARD_SQUARES
from ...job.job import Board, Job, View
from ...job.records import Cameras, Notice, Record
from ...thread_pool import parallel_map
from ..landmark_tracks.track_extraction import video_views
from ..sync.signal_sync import sound_offsets
from .board_detection import BoardFinder, Corners


@dataclass(frozen=True)
class BoardCalibrationOptions:
    """Sampling and thresholds of calibration from a board."""

    samples: int = 150  # frames to search in each view
    max_poses: int = 40  # of the board, for a lens and for the bundle adjustment
    min_poses: int = 4  # of the board, for a lens
    min_tilt_degrees: float = 10  # between the board's poses, to determine the focal length
    max_reprojection_error: float = 2.0  # pixels; above it, the user is warned
    flat_degrees: float = 35  # tolerance between a lying board's normal and the cameras' mean up


_OPTIONS = BoardCalibrationOptions()


Observations = dict[int, Corners]  # by frame


def calibrate_from_board(job: Job) -> Iterator[Record]:
    """Yields the cameras. The board's last pose is the origin, and the floor if it lies flat.

    The videos are synced by their sounds if those are given and match, and else by their offsets.
    """
    views, board = video_views(job, "Calibrating from a board", 1), job.setup.board
    if (
        board is None
        or not all(3 <= n <= MAX_BOARD_SQUARES for n in board.squares)
        or board.square <= 0
    ):
        raise RigtraceError(f"A board has 3 to {MAX_BOARD_SQUARES} squares a side, of some size.")
    offsets = sound_offsets(job.setup.sounds, job.setup.sound_rate)
    if all(view.camera.name in offsets for view in views):
        views = [replace(v, offset=offsets[v.camera.name] - min(offsets.values())) for v in views]
        yield Notice("The board's videos were synced from their sound.")
    frames = evenly_spaced_frames(sorted(job.frames), _OPTIONS.samples)
    observations = parallel_map(lambda view: _detect_boards(view, frames, board), views)
    is_chessboard = not any(corners.has_markers for own in observations for corners in own.values())
    if is_chessboard and len(views) > 1 and sum(board.squares) % 2 == 0:
        raise RigtraceError(
            "A chessboard of {} × {} squares looks the same upside down, so cameras cannot agree "
            "on it. Use one with an odd and an even side, or a ChArUco board.".format(
                *board.squares
            )
        )
    cameras = [view.camera for view in views]
    if not job.setup.keep_lenses:
        cameras = [_calibrate_lens(view, own) for view, own in zip(views, observations)]
    cameras, boards = _initial_poses(cameras, observations)
    if len(cameras) > 1:
        cameras, boards = _bundle_adjusted(cameras, boards, observations)
    errors = [
        _reprojection_error(camera, boards, own) for camera, own in zip(cameras, observations)
    ]
    listed = ", ".join(f"{camera.name} {error:.2f}" for camera, error in zip(cameras, errors))
    yield Notice(f"Calibrated from the board. Its corners are missed by, in pixels: {listed}.")
    if max(errors) > _OPTIONS.max_reprojection_error:
        text = "That is poor. Check the sync, keep the board flat, and move it more slowly."
        yield Notice(text, warning=True)
    cameras, lies_flat = _upright(cameras, boards[max(boards)])
    if not lies_flat:
        text = (
            "The board does not end up lying down, so the floor is unknown: up is the cameras' "
            "own, and height 0 is the board's. Lay it on the floor at the end."
        )
        yield Notice(text, warning=True)
    yield Cameras(tuple(cameras))


def _detect_boards(view: View, frames: Sequence[int], board: Board) -> Observations:
    finder, found = BoardFinder(board), {}
    with Footage(view) as footage:
        for frame in frames:
            if (picture := footage.picture(frame)) is not None and (own := finder.find(picture)):
                found[frame] = own
    if not found:
        raise RigtraceError(
            "{}: no board of {} × {} squares is found in it. Count squares, not corners, and bring "
            "the board nearer.".format(view.video, *board.squares)
        )
    return found


def _calibrate_lens(view: View, observations: Observations) -> Camera:
    """The view's camera with intrinsics and radial distortion from `cv2.calibrateCamera`."""
    used = [
        observations[frame]
        for frame in evenly_spaced_frames(list(observations), _OPTIONS.max_poses)
    ]
    points = [corners.points.astype(np.float32) for corners in used]
    pixels = [corners.pixels.astype(np.float32) for corners in used]
    size, tilt = view.camera.size, 0.0
    if len(used) >= _OPTIONS.min_poses:
        # A small, far board leaves the principal point and the higher terms open.
        covered = np.ptp(np.vstack(pixels), axis=0).prod() / np.prod(size)
        flags = cv2.CALIB_FIX_K3 | cv2.CALIB_ZERO_TANGENT_DIST | cv2.CALIB_FIX_ASPECT_RATIO
        flags |= 0 if covered > 0.4 else cv2.CALIB_FIX_K2 | cv2.CALIB_FIX_PRINCIPAL_POINT
        try:
            _, matrix, distortion, rotation_vectors, _ = cv2.calibrateCamera(
                points, pixels, size, np.eye(3), None, flags=flags
            )
            normals = rotations.to_matrix(
                rotations.from_vector(np.array(rotation_vectors)[..., 0])
            )[..., 2]
            tilt = float(np.arccos(np.clip((normals @ normals.T).min(), -1, 1)))
        except cv2.error:
            tilt = 0.0
    if not tilt >= np.radians(_OPTIONS.min_tilt_degrees):
        raise RigtraceError(
            f"{view.video}: the board is seen from too few angles to measure the lens. Tilt it "
            "every way in front of this camera, or keep the lenses as they are."
        )
    (fx, _, cx), (_, fy, cy), _ = matrix.tolist()
    lens = Lens("brown", tuple(distortion.ravel()[:2].tolist()))
    return replace(view.camera, focal=(fx, fy), centre=(cx, cy), lens=lens)


def _camera_from_board(camera: Camera, corners: Corners) -> Floats:
    """(4, 4), by PnP."""
    normalised = camera.lens.undistort((corners.pixels - camera.centre) / camera.focal)
    _, rotation_vector, translation = cv2.solvePnP(
        corners.points, normalised, np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP
    )
    return rigid_transform(np.r_[rotation_vector[:, 0], translation[:, 0]])


def _residuals(camera: Camera, world_from_board: Floats, corners: Corners) -> Floats:
    """Reprojection residuals (N, 2), in pixels."""
    points = corners.points @ world_from_board[:3, :3].T + world_from_board[:3, 3]
    return camera.project(points) - corners.pixels


def _reprojection_error(
    camera: Camera, boards: dict[int, Floats], observations: Observations
) -> float:
    """The median over the corners, in pixels."""
    residuals = [
        _residuals(camera, boards[f], corners) for f, corners in observations.items() if f in boards
    ]
    return float(np.median(np.linalg.norm(np.vstack(residuals), axis=1)))


def _initial_poses(
    cameras: Sequence[Camera], observations: Sequence[Observations]
) -> tuple[list[Camera], dict[int, Floats]]:
    """Each camera posed from the boards that earlier ones saw; and world_from_board by frame."""
    found: dict[int, Camera] = {}
    boards: dict[int, Floats] = {}
    while waiting := [view for view in range(len(cameras)) if view not in found]:
        view = max(
            waiting, key=lambda v: (len(observations[v].keys() & boards), len(observations[v]))
        )
        camera, own = cameras[view], observations[view]
        poses = {frame: _camera_from_board(camera, corners) for frame, corners in own.items()}
        shared = {
            f: own[f]
            for f in evenly_spaced_frames([f for f in own if f in boards], _OPTIONS.max_poses)
        }
        if found and not shared:
            raise RigtraceError(
                f"{camera.name} never sees the board together with {cameras[min(found)].name} or "
                "a camera linked to it. Show it to neighbours at once, and check the sync."
            )
        guesses = [
            replace(camera, camera_from_world=poses[f] @ np.linalg.inv(boards[f])) for f in shared
        ]
        first = replace(camera, camera_from_world=np.eye(4))
        found[view] = min(
            guesses, key=lambda guess: _reprojection_error(guess, boards, shared), default=first
        )
        world = np.linalg.inv(found[view].camera_from_world)
        boards = {frame: world @ pose for frame, pose in poses.items()} | boards
    return [found[view] for view in range(len(cameras))], boards


def _bundle_adjusted(
    cameras: Sequence[Camera], boards: dict[int, Floats], observations: Sequence[Observations]
) -> tuple[list[Camera], dict[int, Floats]]:
    """Minimises the reprojection error over all camera poses but the first, and some boards'."""
    chosen = {max(boards)}
    for own in observations:
        shared = [frame for frame in own if sum(frame in other for other in observations) > 1]
        chosen |= set(
            evenly_spaced_frames(shared, max(2 * _OPTIONS.max_poses // len(observations), 10))
        )
    frames = sorted(chosen)
    observed = [
        (v, k) for v, own in enumerate(observations) for k, f in enumerate(frames) if f in own
    ]

    def unpacked(values: Floats) -> tuple[list[Camera], list[Floats]]:
        steps = [np.eye(4), *map(rigid_transform, values.reshape(-1, 6))]
        new_cameras = [
            replace(c, camera_from_world=s @ c.camera_from_world) for c, s in zip(cameras, steps)
        ]
        return new_cameras, [boards[f] @ step for f, step in zip(frames, steps[len(cameras) :])]

    def residuals(values: Floats) -> Floats:
        new_cameras, new_boards = unpacked(values)
        return np.vstack(
            [
                _residuals(new_cameras[v], new_boards[k], observations[v][frames[k]])
                for v, k in observed
            ]
        ).ravel()

    ends = np.cumsum([0] + [observations[v][frames[k]].pixels.size for v, k in observed])
    sparsity = lil_array((ends[-1], 6 * (len(cameras) - 1 + len(frames))), dtype=bool)
    for (view, k), start, end in zip(observed, ends, ends[1:]):
        for block in {view - 1, len(cameras) - 1 + k} - {-1}:
            sparsity[start:end, 6 * block : 6 * block + 6] = True
    start = np.zeros(sparsity.shape[1])
    solved = least_squares(
        residuals,
        start,
        jac_sparsity=sparsity,
        loss="soft_l1",
        x_scale="jac",
        max_nfev=30,
        ftol=1e-4,
    )
    new_cameras, new_boards = unpacked(solved.x)
    return new_cameras, dict(zip(frames, new_boards))


def _upright(cameras: Sequence[Camera], world_from_board: Floats) -> tuple[list[Camera], bool]:
    """The cameras with the board at the origin and Z up, and whether the board lies flat."""
    mean_up = -np.mean([camera.camera_from_world[1, :3] for camera in cameras], axis=0)
    mean_up /= np.linalg.norm(mean_up) + 1e-12
    rotation = np.diag([1.0, -1.0, -1.0]) @ world_from_board[:3, :3].T
    # Cameras that look down on a board have their own up well away from its normal.
    rolls = np.median([abs(camera.camera_from_world[0, :3] @ rotation[2]) for camera in cameras])
    lies_flat = bool(
        rotation[2] @ mean_up > np.cos(2 * np.radians(_OPTIONS.flat_degrees))
        and rolls < np.sin(np.radians(_OPTIONS.flat_degrees))
    )
    if not lies_flat:
        up = rotations.shortest_arc(rotation @ mean_up, np.array([0.0, 0.0, 1.0]))
        rotation = rotations.to_matrix(up) @ rotation
    return [
        in_transformed_world(camera, rotation, -rotation @ world_from_board[:3, 3])
        for camera in cameras
    ], lies_flat
