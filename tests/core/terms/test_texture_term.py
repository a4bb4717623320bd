import numpy as np

from rigtrace.core.terms import texture_term


def test_a_tracks_axes_are_those_of_its_information(random):
    roots = random.normal(scale=3, size=(30, 2, 2))
    information = roots @ roots.swapaxes(1, 2)
    tracks, axes, sureness = texture_term._constrained_axes(information)
    assert (
        len(tracks) == (np.linalg.eigvalsh(information) > texture_term._MAX_TRACK_SIGMA**-2).sum()
    )
    stretched = (information[tracks] @ axes[..., None])[..., 0]
    np.testing.assert_allclose(stretched, sureness[:, None] * axes, atol=1e-9)
