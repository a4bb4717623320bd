import numpy as np

from rigtrace.core.postprocess import foot_contacts


def test_steps_are_contacts_but_a_slow_slide_is_not():
    speeds = np.repeat([0.005, 1.0, 0.005], 20)
    steps, slide = (np.outer(np.cumsum(v) / 40, [1, 0, 0]) for v in (speeds, np.full(60, 0.06)))
    assert foot_contacts.contacts(steps, 40, 1) == [(0, 20), (39, 60)]
    assert foot_contacts.contacts(slide, 40, 1) == []
