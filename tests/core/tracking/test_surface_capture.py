import numpy as np
import pytest

from rigtrace.core.body.decimation import area_normals
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.terms.support.actor_state import SurfaceState
from rigtrace.core.terms.support.constraints import Constraints, FixedTerm
from rigtrace.core.tracking.surface_capture import SurfaceCapture


def wanting(model, posed, offsets):
    """A term that draws every vertex to its place with these offsets."""
    skin = model.proxy.skin
    count, targets = 3 * len(skin.rest), posed.points(skin.shifted(offsets))
    planes = np.column_stack([np.tile(np.eye(3), (count // 3, 1)), -targets.ravel()])
    corners, ones = np.arange(count)[:, None] // 3, np.ones(count)
    return FixedTerm(Constraints(skin, corners, ones[:, None], planes, 1e5 * ones, ones))


@pytest.fixture
def posed(take_model):
    return take_model.posed(Pose.rest(len(take_model.skeleton)))


def test_the_lasting_shape_is_the_frames_mean_and_stays_while_nothing_shows_it(take_model, posed):
    capture = SurfaceCapture(take_model, SurfaceState.zero(len(take_model.proxy)))
    outward = take_model.proxy.normals / take_model.metres
    frames = [(posed, [wanting(take_model, posed, each * outward)]) for each in (0.004, 0.012)]
    capture.start_from(capture.fit_lasting_shape(frames))
    for frame in range(40):
        capture.refine(posed, [], first=frame == 0)
    heights = (capture.offsets * take_model.proxy.normals).sum(1) * take_model.metres
    assert np.median(heights) == pytest.approx(0.008, rel=0.2)


@pytest.mark.parametrize(("slope", "crumples"), [(None, True), (0.3, False)])
def test_a_limit_on_the_slope_keeps_noise_from_crumpling(
    take_model, posed, random, slope, crumples
):
    proxy = take_model.proxy
    capture = SurfaceCapture(take_model, SurfaceState.zero(len(proxy)), max_slopes=slope)
    for frame in range(10):
        noise = random.normal(0, 0.05 / take_model.metres, (len(proxy), 3))
        capture.refine(posed, [wanting(take_model, posed, noise)], first=frame == 0)
    before, after = (
        area_normals(proxy.skin.rest + offsets, proxy.topology.triangles)
        for offsets in (0, capture.offsets)
    )
    areas = np.linalg.norm(before, axis=1)
    cosines = (before * after).sum(1) / areas / np.linalg.norm(after, axis=1)
    assert (areas[cosines < np.cos(np.radians(30))].sum() > 0.01 * areas.sum()) == crumples
