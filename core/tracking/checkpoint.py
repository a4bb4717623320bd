"""What a frame's result must hold for a resumed run to go on exactly as an unbroken one."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Floats
from ..evidence.frames.frame_reader import Reader
from ..evidence.roi.view_crop import Shot
from ..geometry.roi_camera import Window
from ..job.records import FrameResult
from .actor_tracker import Performer


def save_state(performers: Sequence[Performer], shots: Sequence[Shot]) -> dict[str, Floats]:
    state = {
        f"actor/{index}/{name}": values
        for index, performer in enumerate(performers)
        for name, values in performer.memory.items()
        if name != "offsets"  # these are in the result itself
    }
    for index, performer in enumerate(performers):
        state[f"history/{index}"] = np.array([len(performer.poses)])
    for shot in shots:
        window = shot.window
        state[f"window/{shot.name}"] = np.array(
            [*window.matrix.ravel(), *window.size, window.focal, window.pixel]
        )
    return state


def restore(
    done: Sequence[FrameResult], performers: Sequence[Performer], reader: Reader
) -> dict[str, Shot]:
    """Put the performers back as they were after the last of `done`, and return its shots."""
    last = done[-1]
    for index, performer in enumerate(performers):
        name, prefix = performer.actor.name, f"actor/{index}/"
        remembered = int(last.state[f"history/{index}"][0])
        performer.poses = [result.actors[name].pose for result in done[-remembered:]]
        for key, values in last.state.items():
            if key.startswith(prefix):
                performer.memory[key.removeprefix(prefix)] = np.array(values)
        if (offsets := last.actors[name].offsets) is not None:
            performer.memory["offsets"] = np.array(offsets)
    shots = {}
    for exposure in reader.read(last.frame):
        if (saved := last.state.get(f"window/{exposure.camera.name}")) is not None:
            width, height, focal, pixel = saved[12:].tolist()
            window = Window(
                exposure.camera,
                np.array(saved[:12]).reshape(3, 4),
                (int(width), int(height)),
                focal,
                pixel,
            )
            shots[exposure.camera.name] = Shot(exposure, window)
    return shots
