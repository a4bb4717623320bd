from dataclasses import replace

import cv2
import numpy as np
import pytest

from rigtrace.core.body.body_model import BodyModel
from rigtrace.core.body.gaussian_body import gaussian_body
from rigtrace.core.body.skeleton import Pose
from rigtrace.core.evidence.colour.quad_tree import SUPPORT, hsv_cone, quad_tree, wendland
from rigtrace.core.evidence.frames.footage import Footage
from rigtrace.core.geometry import rotations
from rigtrace.core.geometry.outline import project
from rigtrace.core.geometry.roi_camera import RoiCamera
from rigtrace.core.job.job import Hold
from rigtrace.core.job.records import DOUBTFUL
from rigtrace.core.solvers.gauss_newton import linearise
from rigtrace.core.terms.gaussian_term import GaussianCue
from rigtrace.core.terms.overlap_term import OverlapTerm
from support import synthetic
from support.tracking import bone, job_for, joint_errors, track

WHITE = np.full(3, 255.0)


@pytest.fixture(scope="module")
def body_model():
    body = synthetic.mannequin()
    return BodyModel(body, Pose.rest(len(body.skeleton)))


@pytest.fixture(scope="module")
def take(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unmasked")
    return synthetic.mannequin_take(folder, frames=10, period=60, masks=False, plates=False)


@pytest.fixture
def overlap(body_model):
    """A term between random colours, with its pose and its parts."""
    random, body = np.random.default_rng(1), gaussian_body(body_model)
    posed = body_model.posed(synthetic.motion(body_model.body)[5])
    roi = RoiCamera.around(
        synthetic.camera_ring()[0], posed.points(body.centres), 0.2, body_model.size
    )
    picture = cv2.resize(random.integers(90, 160, (9, 9, 3), np.uint8), roi.size)
    image = quad_tree(picture, roi.filmed, 2, WHITE)
    colours = image.colours[random.integers(len(image.radii), size=len(body))]
    term = OverlapTerm(roi, image, (body.centres, body.radii, colours), posed, 0.1, 1.0)
    return term, posed, roi, image, colours


@pytest.mark.parametrize("scale", [1, 0.01])
def test_the_gaussians_fill_every_limb_in_any_units(body_model, scale):
    skeleton = replace(body_model.skeleton, world_from_armature=np.diag([scale] * 3 + [1]))
    scaled = BodyModel(replace(body_model.body, skeleton=skeleton), Pose.rest(len(skeleton)))
    body, posed = gaussian_body(scaled), scaled.posed(Pose.rest(len(skeleton)))
    gaps = posed.points(scaled.proxy.skin)[:, None] - posed.points(body.centres)
    gaps = (np.linalg.norm(gaps, axis=-1) - body.radii) / scale
    assert set(body.limbs) == set(scaled.limbs)
    assert 40 < len(body) < 300
    assert np.median(np.abs(gaps.min(1))) < 0.015 and gaps.min(1).max() < 0.07


def test_the_quad_tree_tiles_what_is_filmed_and_splits_only_at_edges():
    picture = np.full((64, 64, 3), (200, 40, 40), np.uint8)
    picture[:, 20:] = (40, 40, 200)
    filmed = np.full((64, 64), 255, np.uint8)
    filmed[48:] = 0
    image = quad_tree(picture, filmed, 4, WHITE)
    assert ((2 * image.radii) ** 2).sum() == 48 * 64
    assert (image.radii[np.abs(image.centres[:, 0] - 23.5) > 8] == 8).all()
    x, y = image.centres.astype(int).T
    assert np.allclose(image.colours, hsv_cone(picture[y, x] / 255), atol=1e-4)


def test_likeness_of_colours_falls_to_nothing_and_hues_wrap_round():
    assert wendland(np.array([0, 0.5, 1, 3]) * SUPPORT).tolist() == [1, 0.1875, 0, 0]
    towards_blue, towards_green = hsv_cone(np.array([[0.02, 0, 1], [0, 0.02, 1]]))
    assert wendland(np.linalg.norm(towards_blue - towards_green)) > 0.9


def test_the_overlap_is_the_capped_sum_over_all_pairs(body_model, overlap):
    term, posed, roi, image, colours = overlap
    centres = project(posed.points(gaussian_body(body_model).centres), roi.matrix)[:, None, :2]
    ours, theirs = term.radii[:, None] ** 2, image.radii**2
    pairs = wendland(np.linalg.norm(colours[:, None] - image.colours, axis=-1))
    pairs *= 2 * np.pi * ours * theirs / (ours + theirs)
    pairs *= np.exp(-((centres - image.centres) ** 2).sum(-1) / (ours + theirs))
    assert 0 < (pairs.sum(0) > np.pi * theirs).mean() < 1
    plain = np.minimum(pairs.sum(0), np.pi * theirs).sum() * roi.pixel**2
    assert -term.energy(posed) == pytest.approx(plain, rel=0.01)


def test_the_rows_have_the_gradient_of_the_overlap(body_model, overlap):
    (term, posed, *_), articulation = overlap, body_model.articulation
    rows = term.constraints(posed, body_model.proxy.skin, 0)
    system = linearise(rows, posed, articulation, articulation.twists(posed), 0)

    def energy(step):
        return term.energy(body_model.posed(articulation.advance(posed.pose, step)))

    numeric = np.array([energy(h) - energy(-h) for h in 1e-9 * np.eye(len(articulation))]) / 2e-9
    assert np.abs(numeric).max() > 1e-3
    assert np.allclose(2 * system[:, :-1].T @ system[:, -1], numeric, rtol=1e-3, atol=1e-5)


@pytest.mark.parametrize("dimmed", [False, True], ids=["steady light", "changing light"])
def test_appearance_alone_follows_the_figure(take, use_cues, monkeypatch, dimmed):
    if dimmed:
        picture = Footage.picture
        monkeypatch.setattr(
            Footage,
            "picture",
            lambda self, n: (picture(self, n) * ((0.5, 0.6, 0.7) if n > 3 else 1)).astype(np.uint8),
        )
    use_cues(GaussianCue)
    results = track(job_for(take, surface=False, global_search=False, detector=False))
    standing_still = np.linalg.norm(take.joints(10) - take.joints(1), axis=1).mean()
    assert joint_errors(take, results)[-1].mean() < min(0.04, standing_still / 2)
    assert results[-1].actors["figure"].doubt.mean() < DOUBTFUL / 2


def test_a_limb_off_its_colours_is_doubted(take, use_cues):
    use_cues(GaussianCue)
    arm, forearm = bone(take.body, "LeftArm"), bone(take.body, "LeftForeArm")
    turns = take.poses[1].rotations.copy()
    turns[arm] = rotations.from_vector(np.array([1.5, 0, 0]))
    hold = Hold(np.ones(len(turns), bool), replace(take.poses[1], rotations=turns))
    results = track(job_for(take, (1, 2), {"holds": {2: hold}}, surface=False, detector=False))
    doubt = results[1].actors["figure"].doubt
    assert doubt[forearm] > DOUBTFUL > doubt[bone(take.body, "RightUpLeg")]


def test_a_resumed_run_equals_an_unbroken_one(take, use_cues):
    use_cues(GaussianCue)
    job = job_for(take, range(1, 5), surface=False, detector=False)
    whole = track(job)
    assert np.array_equal(joint_errors(take, track(job, whole[:2])), joint_errors(take, whole[2:]))
