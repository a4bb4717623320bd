import csv

import numpy as np

from rigtrace.core.formats.joint_tables import Joints, to_csv, to_trc


def test_names_stay_text_in_a_spreadsheet():
    names = ["=1+1", "-x", "@a", "007", "MAR1", "a,b", "a\tb", "Zoë"]
    joints = Joints(names, [1], 30, np.zeros((1, len(names), 3)))
    header = next(csv.reader([to_csv(joints).lstrip("\ufeff")[: to_csv(joints).index("\n") - 1]]))
    assert header[2::3] == [f"{name}_x" for name in ["'=1+1", "'-x", "'@a", *names[3:]]]
    markers = to_trc(joints, "a.trc").splitlines()[3].split("\t")[2::3]
    assert markers == ["'=1+1", "'-x", "'@a", "'007", "'MAR1", "a_b", "a_b_", "Zoë"]
