"""Locates the files of a take folder, and assigns them to cameras."""

from collections.abc import Sequence
from pathlib import Path

from ..errors import RigtraceError
from ..geometry.camera import Camera
from ..job.job import View
from .calibration import candidate_files, is_calibration
from .camera_names import match_files, natural_order
from .masks import has_alpha_mask
from .media import PICTURE_SUFFIXES, VIDEO_SUFFIXES, files_in, picture_sequence
from .timeline import FPS_WITHOUT_VIDEO

_TEMPLATE_SUFFIXES = (".blend", ".glb", ".gltf", ".fbx")  # in order of preference
_FOOTAGE_FOLDERS = ("videos", "images", "frames")
_CALIBRATION_FOLDERS = ("calibration", "sparse")


def find_calibration(folder: Path, notes: list[str]) -> Path:
    """The take's `calibration.*`, else `calibration/` or `sparse/`, else any recognised file."""
    beside = [
        path for path in candidate_files(folder, 0) if path.suffix.lower() not in _TEMPLATE_SUFFIXES
    ]
    # A file of that name is chosen even if malformed, so that no other silently replaces it.
    found = [path for path in beside if path.name.lower().startswith("calibration.")]
    found.sort(key=lambda path: (len(path.suffixes), not is_calibration(path)))
    for name in () if found else _CALIBRATION_FOLDERS:
        if is_calibration(inside := subfolder(folder, name)):
            return inside
    found = found or [path for path in beside if is_calibration(path)]
    if not found:
        raise RigtraceError(f"{folder}: no calibration.toml or other calibration file is in it.")
    if len(found) > 1:
        notes.append(f"The calibration is read from {found[0].name}.")
    return found[0]


def find_template(folder: Path) -> Path | None:
    """The take's `template.*` file, if it has one."""
    files = {path.name.lower(): path for path in files_in(folder)}
    return next(filter(None, (files.get(f"template{end}") for end in _TEMPLATE_SUFFIXES)), None)


def find_keypoints(cameras: Sequence[str], folder: Path) -> dict[str, Path]:
    """Each camera's keypoint folder or CSV file. DeepLabCut's filtered file is preferred."""
    paths = [path for path in files_in(folder) if path.is_dir() or path.suffix.lower() == ".csv"]
    paths = [path for path in paths if path.with_name(f"{path.stem}_filtered.csv") not in paths]
    # DeepLabCut appends its model's name, whose digits must not be taken for a camera number.
    return match_files(cameras, paths, suffix_pattern=r"(DLC|DeepCut|_superanimal)_.*")


def list_footage(folder: Path) -> list[Path]:
    """The take's videos, and its folders of pictures or of one video."""
    for name in _FOOTAGE_FOLDERS:
        inside = subfolder(folder, name)
        videos = files_in(inside, VIDEO_SUFFIXES)
        stems = {video.stem for video in videos}  # a video wins over its extracted frames
        folders = [p for p in files_in(inside) if p.is_dir() and p.name not in stems]
        if found := videos + [p for p in folders if files_in(p, PICTURE_SUFFIXES | VIDEO_SUFFIXES)]:
            return found
    return files_in(folder, VIDEO_SUFFIXES)


def find_views(
    folder: Path, calibrated: list[Camera], chosen: list[Camera] | None, notes: list[str]
) -> list[View]:
    """A view with its files for each chosen camera.

    The default is all cameras, or those with footage if they are fewer than half, as in a dome.
    """
    names = [camera.name for camera in calibrated]
    mask_folder, plate_folder = subfolder(folder, "masks"), subfolder(folder, "backgrounds")
    point_folder, footage = subfolder(folder, "keypoints"), list_footage(folder)
    videos = _match_footage(names, footage, notes)

    def matched(inside: Path, suffixes: set[str]) -> dict[str, Path]:
        paths = [
            path for path in files_in(inside) if path.is_dir() or path.suffix.lower() in suffixes
        ]
        like_video = match_files([path.stem for path in videos.values()], paths)
        by_video = {
            n: like_video[path.stem] for n, path in videos.items() if path.stem in like_video
        }
        return match_files(names, paths) or by_video

    masks = matched(mask_folder, VIDEO_SUFFIXES)
    plates = matched(plate_folder, PICTURE_SUFFIXES | VIDEO_SUFFIXES)
    points = find_keypoints(names, point_folder)
    if not footage and not masks and not points:
        raise RigtraceError(
            f"{subfolder(folder, 'videos')}: there are no videos. Add one for each camera."
        )
    if not footage:
        used = " and ".join(k for k, found in (("masks", masks), ("keypoints", points)) if found)
        timed = any(path.is_file() for path in masks.values())
        rate = "" if timed else f", at {FPS_WITHOUT_VIDEO:g} fps"
        notes.append(f"There are no videos: {used} alone are used{rate}.")
    available = videos if footage else masks | points
    if not chosen and 2 <= len(available) < len(names) / 2:
        notes.append(
            f"Of {len(names)} calibrated cameras, the {len(available)} with footage are used."
        )
        chosen = [camera for camera in calibrated if camera.name in available]
    views = []
    for camera in chosen or calibrated:
        if (name := camera.name) not in available:
            kind, expected = "set of keypoints", point_folder / name
            if footage:
                kind, expected = "video", footage[0].parent / (name + footage[0].suffix)
            elif masks:
                kind, expected = "mask folder", mask_folder / name
            raise RigtraceError(
                f"{expected}: camera {name}'s {kind} is missing. Add it, or choose the other "
                "cameras with --cameras."
            )
        video = _inner_video(videos[name]) if footage else None
        mask = masks.get(name) or _alpha_masks(video, notes)
        views.append(View(camera, video, mask, plates.get(name), points.get(name)))
        kinds = (
            (point_folder, points, "keypoints"),
            (mask_folder, masks, "masks"),
            (plate_folder, plates, "plate"),
        )
        notes += [
            f"{at} has no {kind} for {name}."
            for at, found, kind in kinds
            if found and name not in found
        ]
    return views


def subfolder(folder: Path, name: str) -> Path:
    """The subfolder with this lower-case name, ignoring case. It may not exist."""
    return next((path for path in files_in(folder) if path.name.lower() == name), folder / name)


def _match_footage(names: list[str], footage: list[Path], notes: list[str]) -> dict[str, Path]:
    videos = match_files(names, footage)
    if not videos and len(footage) == len(names):  # as when cameras are named by serial number
        in_order = sorted(footage, key=lambda path: natural_order(path.name))
        videos = dict(zip(names, in_order, strict=True))
        pairs = ", ".join(f"{name} with {path.name}" for name, path in videos.items())
        notes.append(f"No video is named like a camera, so they are paired in order: {pairs}.")
    elif unmatched := [path.name for path in footage if path not in videos.values()]:
        notes.append(f"No camera of the calibration is named like {', '.join(unmatched)}.")
    return videos


def _inner_video(path: Path) -> Path:
    videos = files_in(path, VIDEO_SUFFIXES)
    if len(videos) > 1:
        raise RigtraceError(f"{path}: it holds {len(videos)} videos. Keep one.")
    return videos[0] if videos else path


def _alpha_masks(video: Path | None, notes: list[str]) -> Path | None:
    """The picture folder itself, if its pictures' alpha can serve as masks."""
    first = picture_sequence(video).get(0) if video and video.is_dir() else None
    if not (first and has_alpha_mask(first)):
        return None
    notes.append(f"The alpha of {first.parent.name}'s pictures is used as its masks.")
    return video
