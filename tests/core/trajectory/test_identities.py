import numpy as np

from rigtrace.core.trajectory.identities import Sightings, assign_people

FRAMES, RATE = 90, 30.0
DARK, LIGHT = np.full((4, 3), 3.8), np.full((4, 3), 4.8)


def walk(start, end, colours):
    return np.linspace([start, 0, 1], [end, 0, 1], FRAMES), np.tile(colours, (FRAMES, 1, 1))


def exchanged(people, rows):
    (a, a_colours), (b, b_colours) = people
    a[rows], b[rows] = b[rows].copy(), a[rows].copy()
    a_colours[rows], b_colours[rows] = b_colours[rows].copy(), a_colours[rows].copy()
    return people


def swapped_rows(people, references=(DARK, LIGHT)):
    sources = assign_people([Sightings(*each) for each in people], references, RATE)
    return np.flatnonzero(sources[:, 0] == 1).tolist()


def test_people_who_are_exchanged_as_they_cross_are_given_back():
    people = exchanged([walk(-2, 2, DARK), walk(2, -2, LIGHT)], slice(45, None))
    assert swapped_rows(people) == list(range(45, FRAMES))


def test_people_who_come_back_as_each_other_are_given_back():
    people = exchanged([walk(-2, -2, DARK), walk(2, 2, LIGHT)], slice(60, None))
    for centres, colours in people:
        centres[30:60] = colours[30:60] = np.nan
    rows = swapped_rows(people)
    assert rows[0] >= 30 and rows[-30:] == list(range(60, FRAMES))


def test_wrong_colours_do_not_make_people_jump():
    people = [walk(-2, -2, DARK), walk(2, 2, LIGHT)]
    people[0][1][60:], people[1][1][60:] = LIGHT, DARK
    assert swapped_rows(people) == []


def test_people_who_look_alike_stay_as_they_were_tracked():
    people = [walk(-2, 2, DARK + 0.05), walk(2, -2, DARK)]
    assert swapped_rows(people, (DARK, DARK + 0.05)) == []


def test_a_jump_between_people_who_look_alike_is_undone():
    people = exchanged([walk(-2, -2, DARK), walk(2, 2, DARK)], slice(40, 50))
    assert swapped_rows(people, (DARK, DARK)) == list(range(40, 50))
