"""Take folders: a calibration and each camera's footage (see docs/formats.md)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import median_low

from ..errors import RigtraceError
from ..model.camera import Camera
from .calibration import is_calibration, read_calibration
from .job import View
from .keypoints import keypoints_by_view
from .masks import mask_files, mask_sources
from .media import (
    PICTURE_SUFFIXES,
    VIDEO_SUFFIXES,
    VideoInfo,
    files_in,
    probe_video,
    read_picture,
)
from .names import best_matches, match_files
from .timeline import Timeline

_TEMPLATE_SUFFIXES = (".blend", ".glb", ".gltf", ".fbx")  # in order of preference
_ASPECT_TOLERANCE = 0.03
_RATE_TOLERANCE = 0.01
_FPS_WITHOUT_VIDEO = 30.0


@dataclass(frozen=True, eq=False)
class Take:
    views: tuple[View, ...]  # their cameras are in the footage's own pixels
    fps: float
    frame_count: int
    template: Path | None
    notes: list[str]  # what was assumed or adapted, for the user


def read_take(folder: Path, cameras: Sequence[str] | None = None) -> Take:
    """The take, or only the named cameras of it; the others' footage is not looked at."""
    folder = Path(folder).absolute()
    if not folder.is_dir():
        raise RigtraceError(f"{folder}: there is no such take folder.")
    notes: list[str] = []
    calibration = find_calibration(folder, notes)
    calibrated = read_calibration(calibration)
    chosen = choose_cameras(calibrated, cameras, calibration) if cameras else calibrated
    views, lengths, rates = [], {}, {}
    for view in _find_footage(folder, calibrated, chosen, notes):
        if not (view.video or view.masks):
            views.append(view)
            continue
        source, info = _measure(view)
        camera, note = fit_camera_to_footage(view.camera, info.size, source)
        views.append(replace(view, camera=camera))
        lengths[source], rates[source] = info.frame_count, info.fps
        notes += [note] if note else []
    keypoints = keypoints_by_view(views)
    for view in views:
        if not view.keypoints:
            continue
        own = keypoints[view.camera.name]
        last, longest = max(own.frames), lengths.get(view.video or view.masks or view.keypoints)
        if longest is None:
            lengths[view.keypoints], rates[view.keypoints] = last, _FPS_WITHOUT_VIDEO
        elif (min(own.frames), last) != (1, longest):
            covered = f"frames {min(own.frames)} to {last} of {longest}"
            notes.append(f"{view.keypoints.name} has keypoints for {covered}.")
    if layouts := sorted({own.layout for own in keypoints.values()}):
        notes.append(f"The keypoints are read as {' and '.join(layouts)}.")
    # The take lasts while two cameras run.
    frame_count = sorted(lengths.values())[-2:][0]
    notes += [
        f"{source.name} ends at frame {length} of {frame_count}; that view is skipped from there."
        for source, length in lengths.items()
        if length < frame_count
    ]
    return Take(tuple(views), _common_rate(rates), frame_count, _find_template(folder), notes)


def find_calibration(folder: Path, notes: list[str]) -> Path:
    """`calibration.*`, or else any file in a known format, there or in `calibration/`."""
    beside = [path for path in files_in(folder) if path.is_file()]
    named = [path for path in beside if path.name.lower().startswith("calibration.")]
    inside = [path for path in files_in(_subfolder(folder, "calibration")) if path.is_file()]
    named.sort(key=lambda path: len(path.suffixes))  # calibration.toml before calibration.toml.bak
    if named:  # even if it is malformed: another file must not silently take its place
        return named[0]
    found = [path for path in inside if is_calibration(path)]
    found = found or [path for path in beside if is_calibration(path)]
    if not found:
        raise RigtraceError(f"{folder}: no calibration.toml or other calibration file is in it.")
    if len(found) > 1:
        notes.append(f"Of {len(found)} calibration files, {found[0].name} is used.")
    return found[0]


def choose_cameras(cameras: Sequence[Camera], names: Sequence[str], source: Path) -> list[Camera]:
    """The named cameras, in the calibration's order."""
    known, chosen = [camera.name for camera in cameras], set()
    for name in names:
        found = best_matches(name, known)
        if len(found) != 1:
            raise RigtraceError(f"{source}: no camera is named {name}. It has {', '.join(known)}.")
        chosen.add(found[0])
    return [camera for camera in cameras if camera.name in chosen]


def fit_camera_to_footage(
    camera: Camera, size: tuple[int, int], source: Path | None = None
) -> tuple[Camera, str | None]:
    """The camera in the pixels of footage that was scaled to fit `size` and centred, and a note."""
    if size == camera.size:
        return camera, None
    (width, height), (old_width, old_height) = size, camera.size
    mismatch = f"{width}×{height}, but {camera.name} was calibrated at {old_width}×{old_height}"
    if not _same_shape(size, camera.size):
        raise RigtraceError(
            f"{source or 'The footage'} is {mismatch}. Use footage that is not cropped or rotated."
        )
    scale = min(width / old_width, height / old_height)
    fitted = replace(
        camera,
        size=size,
        focal=(camera.focal[0] * scale, camera.focal[1] * scale),
        centre=(
            (camera.centre[0] - (old_width - 1) / 2) * scale + (width - 1) / 2,
            (camera.centre[1] - (old_height - 1) / 2) * scale + (height - 1) / 2,
        ),
    )
    name = source.name if source else "The footage"
    return fitted, f"{name} is {mismatch}: taken as scaled to fit and centred."


def _same_shape(a: tuple[int, int], b: tuple[int, int]) -> bool:
    return abs(a[0] * b[1] / (a[1] * b[0]) - 1) <= _ASPECT_TOLERANCE


def _subfolder(folder: Path, name: str) -> Path:
    return next((path for path in files_in(folder) if path.name.lower() == name), folder / name)


def _find_template(folder: Path) -> Path | None:
    files = {path.name.lower(): path for path in files_in(folder)}
    return next(filter(None, (files.get(f"template{end}") for end in _TEMPLATE_SUFFIXES)), None)


def _find_footage(
    folder: Path, calibrated: list[Camera], chosen: list[Camera], notes: list[str]
) -> list[View]:
    names = [camera.name for camera in calibrated]
    video_folder, mask_folder = _subfolder(folder, "videos"), _subfolder(folder, "masks")
    plate_folder = _subfolder(folder, "backgrounds")
    video_files = files_in(video_folder, VIDEO_SUFFIXES) or files_in(folder, VIDEO_SUFFIXES)
    videos = match_files(names, video_files)
    masks = match_files(names, filter(Path.is_dir, files_in(mask_folder)))
    plates = match_files(names, files_in(plate_folder, PICTURE_SUFFIXES))
    point_folder = _subfolder(folder, "keypoints")
    points = find_keypoints(names, point_folder)
    if not video_files and not masks and not points:
        raise RigtraceError(f"{video_folder}: there are no videos. Add one for each camera.")
    if not video_files:
        used = " and ".join(k for k, found in (("masks", masks), ("keypoints", points)) if found)
        notes.append(f"There are no videos: {used} alone are used, at {_FPS_WITHOUT_VIDEO:g} fps.")
    for name in (camera.name for camera in chosen):
        if name not in (videos if video_files else masks | points):
            kind, expected = "set of keypoints", point_folder / name
            if video_files:
                kind, expected = "video", video_files[0].with_name(name + video_files[0].suffix)
            elif masks:
                kind, expected = "mask folder", mask_folder / name
            raise RigtraceError(
                f"{expected}: camera {name}'s {kind} is missing. Add it, or choose the other "
                "cameras with --cameras."
            )
        if points and name not in points:
            notes.append(f"{point_folder} has no keypoints for {name}.")
        if masks and name not in masks:
            notes.append(f"{mask_folder} has no masks for {name}.")
        if plates and name not in plates:
            notes.append(f"{plate_folder} has no plate for {name}.")
    return [
        View(c, videos.get(c.name), masks.get(c.name), plates.get(c.name), points.get(c.name))
        for c in chosen
    ]


def find_keypoints(cameras: Sequence[str], folder: Path) -> dict[str, Path]:
    """Each camera's folder or CSV file; DeepLabCut's filtered file before its raw one."""
    paths = [path for path in files_in(folder) if path.is_dir() or path.suffix.lower() == ".csv"]
    paths = [path for path in paths if path.with_name(f"{path.stem}_filtered.csv") not in paths]
    # DeepLabCut adds its model's name to the video's, and the numbers in that are no camera's.
    return match_files(cameras, paths, ending=r"(DLC|DeepCut|_superanimal)_.*")


def _measure(view: View) -> tuple[Path, VideoInfo]:
    """The video, or else the masks, checked along with the rest of the view's footage."""
    found = [(view.video, probe_video(view.video))] if view.video else []
    found += [(view.masks, _probe_masks(view.masks))] if view.masks else []
    sizes = [(path, info.size) for path, info in found]
    if view.background:
        plate = read_picture(view.background)
        if plate is None:
            raise RigtraceError(f"{view.background}: the plate cannot be read as a picture.")
        sizes.append((view.background, (plate.shape[1], plate.shape[0])))
    source, (width, height) = sizes[0]
    for path, size in sizes[1:]:
        if not _same_shape(size, (width, height)):
            raise RigtraceError(
                f"{path} is {size[0]}×{size[1]}, but {source.name} is {width}×{height}."
            )
    return found[0]


def _probe_masks(folder: Path) -> VideoInfo:
    paths: dict[int, Path] = mask_files(next(iter(mask_sources(folder).values()), folder), None)
    if not paths:
        raise RigtraceError(f"{folder}: the mask folder is empty. Add 0001.png and so on.")
    for path in paths.values():
        mask = read_picture(path, grey=True)
        if mask is not None and mask.any():
            return VideoInfo((mask.shape[1], mask.shape[0]), Timeline.of_pictures(max(paths) + 1))
    raise RigtraceError(
        f"{paths[min(paths)]}: this mask and all after it are empty or unreadable. "
        "A mask is white where the actor stands."
    )


def _common_rate(rates: dict[Path, float]) -> float:
    fps = median_low(rates.values())
    for path, rate in rates.items():
        if abs(rate / fps - 1) > _RATE_TOLERANCE:
            raise RigtraceError(
                f"{path} runs at {rate:g} fps and other videos at {fps:g}. Convert it to that rate."
            )
    return fps
