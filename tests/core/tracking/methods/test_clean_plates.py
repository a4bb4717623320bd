from dataclasses import replace

import cv2

from rigtrace.core.evidence.frames.footage import Footage
from support.moving import region
from support.tracking import track


def test_clean_plates_show_the_room_without_the_actor(walk, tmp_path):
    job = replace(walk.job([1, 2], known=True), clean_plates=tmp_path)
    track(replace(job, actors=(replace(job.actors[0], references={18: walk.poses[17]}),)))
    assert sorted(path.name for path in (tmp_path / "cam02").iterdir()) == ["0001.png", "0002.png"]
    plate, empty = cv2.imread(str(tmp_path / "cam01" / "0002.png")), region(walk.cameras[0][1])
    with Footage(walk.views[0]) as footage:
        picture = footage.picture(2)
    actor = cv2.absdiff(picture, empty).max(2) > 60
    assert (plate[actor, 2] > plate[actor, 0]).mean() < 0.01  # no warm pixel is left
    assert cv2.absdiff(plate, empty)[actor].mean() < cv2.absdiff(picture, empty)[actor].mean() / 3
