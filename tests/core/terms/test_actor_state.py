"""The typed state against the keys that journals of format 1 hold."""

import numpy as np

from rigtrace.core.terms.support.actor_state import ActorState, SurfaceState

FORMAT_1_KEYS = (
    *("shape", "variance", "endured", "unclaimed", "foreseen", "landmark_offsets", "aim"),
    *("strays/cam01", "strays/cam02", "palette", "first_colours", "colours", "particles"),
    *(f"references/{key}" for key in ("frames", "rotations", "translations", "trusted", "others")),
    *("prediction errors", "keypoint_offsets", "gaussians/cam01", "part colours"),
)


def test_every_key_of_format_1_is_read_and_written_again(random):
    stored = {key: random.random(3).astype(np.float32) for key in FORMAT_1_KEYS}
    stored |= {"astray": [4, 1], "usual": np.float32([0.3]), "hidden": [0, 1, 1]}
    state = ActorState(SurfaceState.zero(1))
    state.load({key: np.asarray(values, np.float32) for key, values in stored.items()})
    assert (state.lost_frames, state.absent) == (4, True)
    assert state.solver.hidden_bones.tolist() == [False, True, True]
    written = state.to_arrays()
    assert written.keys() == stored.keys()
    assert all(np.array_equal(written[key], stored[key]) for key in stored)
