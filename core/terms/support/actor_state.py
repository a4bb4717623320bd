"""What the tracker has learned about one actor, grouped by the code that owns each part.

Every frame's record holds the state, so that a resumed run continues exactly. Numbers are
therefore float32, and each field names its key in the journal, which must never change.
"""

# ruff: noqa: RUF009 (the two functions below return a dataclass field)

from collections.abc import Callable, Iterator, Mapping
from dataclasses import Field, dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from ...arrays import Bools, Floats


def _stored(key: str, load: Callable[[Floats], Any] = np.array) -> Any:
    """A field that is None until it is learned."""
    return field(default=None, metadata={"key": key, "load": load})


def _stored_by_view(prefix: str) -> Any:
    return field(default_factory=dict, metadata={"key": prefix})


@dataclass(eq=False)
class SurfaceState:
    """Of `SurfaceCapture`. Offsets are from the proxy at rest, in the armature's units."""

    offsets: Floats  # (P, 3) in the last frame; the record holds them as `ActorResult.offsets`
    # (P, 3) their slow running mean: how the actor differs from the template
    mean_offsets: Floats = field(metadata={"key": "shape", "load": np.array})
    # (P,) metres², of the offsets about that mean: large on loose cloth
    variance: Floats = field(metadata={"key": "variance", "load": np.array})

    @classmethod
    def zero(cls, vertices: int) -> "SurfaceState":
        shapes = (vertices, 3), (vertices, 3), (vertices,)
        return cls(*(np.zeros(shape, np.float32) for shape in shapes))


@dataclass(eq=False)
class SolverState:
    """Of `PoseSolver` and the searches."""

    # The running mean of the contours' outlier ratio while the actor is tracked.
    baseline_outlier_ratio: float | None = _stored("usual", lambda values: float(values[0]))
    hidden_bones: Bools | None = _stored("hidden", lambda values: values > 0)  # (J,)
    tolerated_error: Floats | None = _stored("endured")  # (J,) doubt that a search left
    tolerated_area: Floats | None = _stored("unclaimed")  # (J,) m² of pixels that a search left
    next_pose: Floats | None = _stored("foreseen")  # (J, 10) channels that aim the next ROIs
    colours: Floats | None = _stored("clothes")  # (4, 3) by which a lost actor is recognised


@dataclass(eq=False)
class NetworkState:
    """Of `NetworkObserver`."""

    landmark_offsets: Floats | None = _stored("landmark_offsets")  # (33, 3) at rest
    next_landmarks: Floats | None = _stored("aim")  # (33, 3) world points that aim the next crops
    mask_errors: dict[str, Floats] = _stored_by_view("strays/")  # (1,) metres
    colour_histogram: Floats | None = _stored("palette")  # of the actor, summing to 1


@dataclass(eq=False)
class SegmentationState:
    """Of `Segmenter`: a colour mixture for each bone, (J, components, 7)."""

    first_mixtures: Floats | None = _stored("first_colours")
    latest_mixtures: Floats | None = _stored("colours")


@dataclass(eq=False)
class ReferenceState:
    """Of the hand-held method: its R reference frames."""

    frames: Floats | None = _stored("references/frames")  # (R,)
    rotations: Floats | None = _stored("references/rotations")  # (R, J, 4)
    translations: Floats | None = _stored("references/translations")  # (R, J, 3)
    valid_bones: Floats | None = _stored("references/trusted")  # (R, J) 1 where it fitted well
    other_actors: Floats | None = _stored("references/others")  # (R, M, 3) world points, or NaN


@dataclass(eq=False)
class OptimiserState:
    """Of the optimiser that the user chose."""

    prediction_variance: Floats | None = _stored("prediction errors")  # (D,)
    particles: Floats | None = _stored("particles")  # (N, D) steps from the prediction


@dataclass(eq=False)
class CueState:
    """Each field belongs to one cue or likelihood."""

    keypoint_offsets: Floats | None = _stored("keypoint_offsets")  # (L, 3) at rest
    # (G, 4): each Gaussian's blue, green, red and usual match
    gaussian_colours: dict[str, Floats] = _stored_by_view("gaussians/")
    part_histograms: Floats | None = _stored("part colours")  # (parts, 2, bins) counts


PRESENCE_KEY = "astray"  # holds `lost_frames` and `absent`


@dataclass(eq=False)
class ActorState:
    surface: SurfaceState
    solver: SolverState = field(default_factory=SolverState)
    network: NetworkState = field(default_factory=NetworkState)
    segmentation: SegmentationState = field(default_factory=SegmentationState)
    references: ReferenceState = field(default_factory=ReferenceState)
    optimiser: OptimiserState = field(default_factory=OptimiserState)
    cues: CueState = field(default_factory=CueState)
    lost_frames: int = 0  # consecutive frames, up to the last, in which the actor was lost
    absent: bool = False  # off the set or hidden in the last frame

    def to_arrays(self) -> dict[str, Floats]:
        """By key in the journal."""
        values: dict[str, Any] = {PRESENCE_KEY: [self.lost_frames, self.absent]}
        for part, entry in self._stored_fields():
            key, value = entry.metadata["key"], getattr(part, entry.name)
            if isinstance(value, dict):
                values |= {key + view: array for view, array in value.items()}
            elif value is not None:
                values[key] = value
        return {key: np.atleast_1d(np.asarray(value, np.float32)) for key, value in values.items()}

    def load(self, arrays: Mapping[str, Floats]) -> None:
        """The inverse of `to_arrays`."""
        lost_frames, absent = arrays[PRESENCE_KEY]
        self.lost_frames, self.absent = int(lost_frames), bool(absent)
        for part, entry in self._stored_fields():
            key, value = entry.metadata["key"], getattr(part, entry.name)
            if isinstance(value, dict):
                own = (name for name in arrays if name.startswith(key))
                value.update({name.removeprefix(key): np.array(arrays[name]) for name in own})
            elif key in arrays:
                setattr(part, entry.name, entry.metadata["load"](arrays[key]))

    def _stored_fields(self) -> Iterator[tuple[object, Field[Any]]]:
        for part in vars(self).values():
            if is_dataclass(part):
                yield from ((part, entry) for entry in fields(part) if entry.metadata)
