"""The task "calibrate_board": lenses and poses from videos of a chessboard or a ChArUco board."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import cv2
import numpy as np
from scipy.optimize import least_squares
from scipy.sparse import lil_array

from ...arrays import Floats
from ...errors import RigtraceError
from ...evidence.frames.footage import Footage
from ...evidence.people.association import spread_frames
from ...geometry import rotations
from ...geometry.camera import Camera
from ...geometry.camera_update import in_transformed_world
from ...geometry.lenses import Lens
from ...job.choices import MOST_SQUARES
from ...job.job import Board, Job, View
from ...job.records import Cameras, Notice, Record
from ...thread_pool import parallel_map
from ..landmark_tracks.track_extraction import filmed
from ..sync.signal_sync import sound_offsets
from .board_detection import BoardFinder, Corners

_SAMPLES = 150
_MOST_POSES = 40  # of the board, for a lens and for the adjustment
_FEWEST_POSES = 4
_LEAST_TILT = np.radians(10)  # between the board's poses, or they cannot tell the focal length
_POOR = 2.0  # pixels
_LYING = np.radians(35)  # between the board's normal and the cameras' mean up

Sights = dict[int, Corners]  # by frame


def calibrate_from_board(job: Job) -> Iterator[Record]:
    """The board's last place is the origin, and the floor if it lies there.

    The videos are synced by their sounds if those are given and match, and else by their offsets.
    """
    views, board = filmed(job, "Calibrating from a board", 1), job.setup.board
    if board is None or not all(3 <= n <= MOST_SQUARES for n in board.squares) or board.square <= 0:
        raise RigtraceError(f"A board has 3 to {MOST_SQUARES} squares a side, of some size.")
    heard = sound_offsets(job.setup.sounds, job.setup.sound_rate)
    if all(view.camera.name in heard for view in views):
        views = [replace(v, offset=heard[v.camera.name] - min(heard.values())) for v in views]
        yield Notice("The board's videos were synced from their sound.")
    frames = spread_frames(sorted(job.frames), _SAMPLES)
    sights = parallel_map(lambda view: _sights(view, frames, board), views)
    plain = not any(corners.marked for own in sights for corners in own.values())
    if plain and len(views) > 1 and sum(board.squares) % 2 == 0:
        raise RigtraceError(
            "A chessboard of {} × {} squares looks the same upside down, so cameras cannot agree "
            "on it. Use one with an odd and an even side, or a ChArUco board.".format(
                *board.squares
            )
        )
    cameras = [view.camera for view in views]
    if not job.setup.keep_lenses:
        cameras = [_lens(view, own) for view, own in zip(views, sights)]
    cameras, boards = _chained(cameras, sights)
    if len(cameras) > 1:
        cameras, boards = _adjusted(cameras, boards, sights)
    misses = [_miss(camera, boards, own) for camera, own in zip(cameras, sights)]
    listed = ", ".join(f"{camera.name} {miss:.2f}" for camera, miss in zip(cameras, misses))
    yield Notice(f"Calibrated from the board. Its corners are missed by, in pixels: {listed}.")
    if max(misses) > _POOR:
        text = "That is poor. Check the sync, keep the board flat, and move it more slowly."
        yield Notice(text, warning=True)
    cameras, lies = _upright(cameras, boards[max(boards)])
    if not lies:
        text = (
            "The board does not end up lying down, so the floor is unknown: up is the cameras' "
            "own, and height 0 is the board's. Lay it on the floor at the end."
        )
        yield Notice(text, warning=True)
    yield Cameras(tuple(cameras))


def _sights(view: View, frames: Sequence[int], board: Board) -> Sights:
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


def _lens(view: View, sights: Sights) -> Camera:
    used = [sights[frame] for frame in spread_frames(list(sights), _MOST_POSES)]
    places, pixels = (
        [getattr(c, k).astype(np.float32) for c in used] for k in ("places", "pixels")
    )
    size, tilt = view.camera.size, 0.0
    if len(used) >= _FEWEST_POSES:
        # A small, far board leaves the principal point and the higher terms open.
        covered = np.ptp(np.vstack(pixels), axis=0).prod() / np.prod(size)
        flags = cv2.CALIB_FIX_K3 | cv2.CALIB_ZERO_TANGENT_DIST | cv2.CALIB_FIX_ASPECT_RATIO
        flags |= 0 if covered > 0.4 else cv2.CALIB_FIX_K2 | cv2.CALIB_FIX_PRINCIPAL_POINT
        try:
            _, matrix, lens, turns, _ = cv2.calibrateCamera(
                places, pixels, size, np.eye(3), None, flags=flags
            )
            normals = rotations.to_matrix(rotations.from_vector(np.array(turns)[..., 0]))[..., 2]
            tilt = float(np.arccos(np.clip((normals @ normals.T).min(), -1, 1)))
        except cv2.error:
            tilt = 0.0
    if not tilt >= _LEAST_TILT:
        raise RigtraceError(
            f"{view.video}: the board is seen from too few angles to measure the lens. Tilt it "
            "every way in front of this camera, or keep the lenses as they are."
        )
    (fx, _, cx), (_, fy, cy), _ = matrix.tolist()
    bends = Lens("brown", tuple(lens.ravel()[:2].tolist()))
    return replace(view.camera, focal=(fx, fy), centre=(cx, cy), lens=bends)


def _rigid(step: Floats) -> Floats:
    """(4, 4) from a rotation vector and a shift (6,)."""
    matrix = np.eye(4)
    matrix[:3, :3], matrix[:3, 3] = rotations.to_matrix(rotations.from_vector(step[:3])), step[3:]
    return matrix


def _camera_from_board(camera: Camera, corners: Corners) -> Floats:
    ideal = camera.lens.undistort((corners.pixels - camera.centre) / camera.focal)
    _, turn, shift = cv2.solvePnP(corners.places, ideal, np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP)
    return _rigid(np.r_[turn[:, 0], shift[:, 0]])


def _errors(camera: Camera, world_from_board: Floats, corners: Corners) -> Floats:
    """(N, 2) pixels."""
    points = corners.places @ world_from_board[:3, :3].T + world_from_board[:3, 3]
    return camera.project(points) - corners.pixels


def _miss(camera: Camera, boards: dict[int, Floats], sights: Sights) -> float:
    errors = [_errors(camera, boards[f], corners) for f, corners in sights.items() if f in boards]
    return float(np.median(np.linalg.norm(np.vstack(errors), axis=1)))


def _chained(
    cameras: Sequence[Camera], sights: Sequence[Sights]
) -> tuple[list[Camera], dict[int, Floats]]:
    """Each camera placed by the boards that those before it saw; world_from_board by frame."""
    found: dict[int, Camera] = {}
    boards: dict[int, Floats] = {}
    while waiting := [view for view in range(len(cameras)) if view not in found]:
        view = max(waiting, key=lambda v: (len(sights[v].keys() & boards), len(sights[v])))
        camera, own = cameras[view], sights[view]
        poses = {frame: _camera_from_board(camera, corners) for frame, corners in own.items()}
        shared = {f: own[f] for f in spread_frames([f for f in own if f in boards], _MOST_POSES)}
        if found and not shared:
            raise RigtraceError(
                f"{camera.name} never sees the board together with {cameras[min(found)].name} or "
                "a camera linked to it. Show it to neighbours at once, and check the sync."
            )
        guesses = [
            replace(camera, camera_from_world=poses[f] @ np.linalg.inv(boards[f])) for f in shared
        ]
        first = replace(camera, camera_from_world=np.eye(4))
        found[view] = min(guesses, key=lambda guess: _miss(guess, boards, shared), default=first)
        world = np.linalg.inv(found[view].camera_from_world)
        boards = {frame: world @ pose for frame, pose in poses.items()} | boards
    return [found[view] for view in range(len(cameras))], boards


def _adjusted(
    cameras: Sequence[Camera], boards: dict[int, Floats], sights: Sequence[Sights]
) -> tuple[list[Camera], dict[int, Floats]]:
    """The poses of all cameras but the first, and of some boards, by least squares."""
    chosen = {max(boards)}
    for own in sights:
        shared = [frame for frame in own if sum(frame in other for other in sights) > 1]
        chosen |= set(spread_frames(shared, max(2 * _MOST_POSES // len(sights), 10)))
    frames = sorted(chosen)
    seen = [(v, k) for v, own in enumerate(sights) for k, f in enumerate(frames) if f in own]

    def unpacked(values: Floats) -> tuple[list[Camera], list[Floats]]:
        steps = [np.eye(4), *map(_rigid, values.reshape(-1, 6))]
        moved = [
            replace(c, camera_from_world=s @ c.camera_from_world) for c, s in zip(cameras, steps)
        ]
        return moved, [boards[f] @ step for f, step in zip(frames, steps[len(cameras) :])]

    def errors(values: Floats) -> Floats:
        moved, with_pose = unpacked(values)
        return np.vstack(
            [_errors(moved[v], with_pose[k], sights[v][frames[k]]) for v, k in seen]
        ).ravel()

    ends = np.cumsum([0] + [sights[v][frames[k]].pixels.size for v, k in seen])
    pattern = lil_array((ends[-1], 6 * (len(cameras) - 1 + len(frames))), dtype=bool)
    for (view, k), start, end in zip(seen, ends, ends[1:]):
        for block in {view - 1, len(cameras) - 1 + k} - {-1}:
            pattern[start:end, 6 * block : 6 * block + 6] = True
    start = np.zeros(pattern.shape[1])
    solved = least_squares(
        errors, start, jac_sparsity=pattern, loss="soft_l1", x_scale="jac", max_nfev=30, ftol=1e-4
    )
    moved, with_pose = unpacked(solved.x)
    return moved, dict(zip(frames, with_pose))


def _upright(cameras: Sequence[Camera], world_from_board: Floats) -> tuple[list[Camera], bool]:
    """The cameras with the board at the origin and Z up, and whether the board lies flat."""
    usual = -np.mean([camera.camera_from_world[1, :3] for camera in cameras], axis=0)
    usual /= np.linalg.norm(usual) + 1e-12
    turn = np.diag([1.0, -1.0, -1.0]) @ world_from_board[:3, :3].T
    # Cameras that look down on a board have their own up well away from its normal.
    rolls = np.median([abs(camera.camera_from_world[0, :3] @ turn[2]) for camera in cameras])
    lies = bool(turn[2] @ usual > np.cos(2 * _LYING) and rolls < np.sin(_LYING))
    if not lies:
        up = rotations.shortest_arc(turn @ usual, np.array([0.0, 0.0, 1.0]))
        turn = rotations.to_matrix(up) @ turn
    return [
        in_transformed_world(camera, turn, -turn @ world_from_board[:3, 3]) for camera in cameras
    ], lies
