"""Whole bakes of a turning, banded barrel, whose true colours are known."""

from dataclasses import replace

import numpy as np
import pytest

from rigtrace.core.errors import RigtraceError
from rigtrace.core.job import codec
from rigtrace.core.job.baking import AnimatedMesh, BakeActor, BakedTexture
from rigtrace.core.job.job import Job, View
from rigtrace.core.job.records import Notice
from rigtrace.core.texturing.bake import bake_texture
from support import synthetic
from support.textures import decode, face_colours, separate_uvs

AROUND, RINGS, FRAMES = 24, 13, 8
BANDS = np.array([(40, 60, 170), (150, 120, 50), (60, 150, 160)])
GREEN = (20, 230, 20)  # of all that must not reach the texture


def barrel(turns, centre=(0, 0), radius=0.3):
    """Vertices (F, V, 3), turned by these angles, and triangles."""
    ring, k = np.divmod(np.arange(AROUND * RINGS), AROUND)
    angles = 2 * np.pi * k / AROUND + np.array(turns)[:, None]
    z = np.broadcast_to(0.2 + 1.4 * ring / (RINGS - 1), angles.shape)
    vertices = np.stack([radius * np.cos(angles), radius * np.sin(angles), z], axis=-1)
    a = np.arange(AROUND * (RINGS - 1))
    b = a - a % AROUND + (a + 1) % AROUND
    quads = np.column_stack([a, b, b + AROUND, a + AROUND])
    return np.add(vertices, (*centre, 0)), quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)


VERTICES, TRIANGLES = barrel(np.arange(FRAMES) * 2 * np.pi / FRAMES)
ROWS = np.arange(len(TRIANGLES)) // (2 * AROUND)
COLOURS, UVS = BANDS[ROWS // 4], separate_uvs(len(TRIANGLES))
CAMERAS = synthetic.camera_ring(3, (240, 240))


def actor(name, vertices, uvs=UVS, slots=0 * ROWS):
    mesh = AnimatedMesh(name, vertices, 0 * vertices[..., 0], TRIANGLES, slots, uvs)
    return BakeActor(name, (mesh,), np.ones(FRAMES, bool))


def film(folder, cameras, vertices=VERTICES, spoil=None, other=None, masks=False, colours=COLOURS):
    """The views. `spoil` changes a picture and its mask in place; `other` is a green barrel."""
    views = []
    for index, camera in enumerate(cameras):
        for row in range(FRAMES):
            mesh = vertices[row], TRIANGLES, colours
            if other is not None:
                mesh = (
                    np.vstack([vertices[row], other[row]]),
                    np.vstack([TRIANGLES, TRIANGLES + AROUND * RINGS]),
                    np.vstack([colours, np.broadcast_to(GREEN, colours.shape)]),
                )
            picture, mask = synthetic.render(camera, *mesh, np.full((240, 240, 3), GREEN))
            if spoil:
                spoil(picture, mask, index, row)
            synthetic.write_picture(folder / camera.name / f"{row + 1:04}.png", picture)
            synthetic.write_picture(folder / "masks" / camera.name / f"{row + 1:04}.png", mask)
        views.append(View(camera, folder / camera.name, folder / "masks" / camera.name))
    return tuple(view if masks else replace(view, masks=None) for view in views)


def bake(views, *actors):
    job = Job(views, (), tuple(range(1, FRAMES + 1)), 30, task="bake_texture", bake=actors)
    records = list(bake_texture(codec.decode(codec.encode(job))))
    notices = " ".join(each.text for each in records if isinstance(each, Notice))
    return [each for each in records if isinstance(each, BakedTexture)], notices


def errors(views, *actors, truth=COLOURS):
    """(T,) each triangle's largest error in a channel."""
    (texture,), _ = bake(views, *actors or [actor("A", VERTICES)])
    return np.abs(face_colours(decode(texture.png), UVS) - truth).max(axis=1)


INNER = np.isin(ROWS % 4, (1, 2))  # away from the bands' borders


def test_every_face_gets_its_colour_and_none_the_backgrounds(tmp_path):
    colours = COLOURS + 40 * (np.arange(len(ROWS)) // 2 % AROUND < AROUND // 2)[:, None]
    found = errors(film(tmp_path, CAMERAS, colours=colours), truth=colours)
    assert np.median(found) < 2 and found.max() < 30


def test_a_camera_with_another_exposure_and_white_balance_leaves_no_seam(tmp_path):
    def tint(picture, _mask, view, _row):
        picture[:] = picture * np.array((0.6, 0.7, 0.8) if view == 0 else 1)

    still = barrel(np.zeros(FRAMES))[0]  # so that one side is seen by that camera alone
    found = errors(film(tmp_path, CAMERAS, still, tint), actor("A", still))
    assert found[INNER].max() < 10


def test_a_passer_by_is_left_out(tmp_path):
    def cross(picture, _mask, view, row):
        if row == 0:
            picture[90:150] = 255

    assert errors(film(tmp_path, CAMERAS, spoil=cross))[INNER].max() < 6


def test_what_a_mask_leaves_out_is_filled_from_round_it(tmp_path):
    def pole(picture, mask, _view, _row):
        picture[:, 114:126], mask[:, 114:126] = GREEN, 0

    still = barrel(np.zeros(FRAMES))[0]
    views = film(tmp_path, CAMERAS[:1], still, pole, masks=True, colours=BANDS[0 * ROWS])
    assert errors(views, actor("A", still), truth=BANDS[0]).max() < 6
    assert errors((replace(views[0], masks=None),), actor("A", still), truth=BANDS[0]).max() > 50


def test_furniture_is_recognised_from_the_frames_without_the_actor(tmp_path):
    def desk(picture, _mask, _view, _row):
        picture[150:] = (200, 200, 200)

    across = CAMERAS[0].camera_from_world[0, :3]
    walking = VERTICES + np.linspace(-0.7, 0.7, FRAMES)[:, None, None] * across
    views = film(tmp_path, CAMERAS[:1], walking, desk, colours=BANDS[0 * ROWS])
    assert errors(views, actor("A", walking), truth=BANDS[0]).max() < 10


def test_another_actor_hides_what_is_behind_them(tmp_path):
    still = barrel(np.zeros(FRAMES))[0]
    other = barrel(np.zeros(FRAMES), 0.2 * CAMERAS[0].position[:2], 0.08)[0]
    views = film(tmp_path, CAMERAS[:1], still, other=other, colours=BANDS[0 * ROWS])
    assert errors(views, actor("A", still), actor("B", other, None), truth=BANDS[0]).max() < 6
    assert errors(views, actor("A", still), truth=BANDS[0]).max() > 50


def test_a_moving_camera_is_followed(tmp_path):
    still, poses = barrel(np.zeros(FRAMES))[0], synthetic.camera_ring(FRAMES, (240, 240))
    path = {row + 1: camera.camera_from_world for row, camera in enumerate(poses)}
    view = View(poses[0], tmp_path, path=path)
    colours = COLOURS + 40 * (np.arange(len(ROWS)) // 2 % AROUND < AROUND // 2)[:, None]
    for frame in path:
        mesh, plate = (still[0], TRIANGLES, colours), np.full((240, 240, 3), GREEN)
        picture = synthetic.render(view.camera_at(frame), *mesh, plate)[0]
        synthetic.write_picture(tmp_path / f"{frame:04}.png", picture)
    assert np.quantile(errors((view,), actor("A", still), truth=colours)[INNER], 0.75) < 5


def test_a_knocked_camera_is_shifted_back_by_its_masks(tmp_path):
    views = film(tmp_path, CAMERAS[:1], masks=True)
    knocked = replace(CAMERAS[0], centre=tuple(np.add(CAMERAS[0].centre, (3, 11))))
    assert np.quantile(errors((replace(views[0], camera=knocked),)), 0.95) < 20


def test_slots_share_an_image_unless_their_uvs_overlap(tmp_path):
    views, slots = film(tmp_path, CAMERAS[:1]), ROWS // 4
    (texture,), notices = bake(views, actor("A", VERTICES, np.add(UVS, (3, -2)), slots))
    assert texture.slots == (0, 1, 2) and "overlap" not in notices
    assert np.median(np.abs(face_colours(decode(texture.png), UVS) - COLOURS)) < 2
    stacked = np.tile(separate_uvs(len(slots) // 3), (3, 1, 1))
    textures, notices = bake(views, actor("A", VERTICES, stacked, slots))
    assert [each.slots for each in textures] == [(0,), (1,), (2,)] and "overlap" not in notices
    assert np.allclose([255 * np.array(each.mean[::-1]) for each in textures], BANDS, atol=8)
    assert "UVs of 'A' overlap" in bake(views, actor("A", VERTICES, stacked))[1]


def test_an_actor_out_of_view_is_named(tmp_path):
    views, away = film(tmp_path, CAMERAS[:1]), actor("Away", np.add(VERTICES, (0, 0, 50)))
    textures, notices = bake(views, actor("A", VERTICES), away)
    assert [each.mesh for each in textures] == ["A"] and "shows 'Away'" in notices
    with pytest.raises(RigtraceError, match="shows 'Away'"):
        bake(views, away)
