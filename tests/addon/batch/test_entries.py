from pathlib import Path

import pytest

from rigtrace.addon.batch.entries import entries
from rigtrace.addon.cli.arguments import parser


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("--up=-Y --no-surface", {"up": "-Y", "surface": False}),
        ("--sync --seed 3", {"sync": "auto", "seed": 3}),
        ("--sync flash --template default", {"sync": "flash", "template": "default"}),
        ("--calibration here --clouds here", {"calibration": "{}/here", "clouds": "{}/here"}),
        ("--prior here --cameras here", {"prior": "{}/here", "cameras": ["here"]}),
        ("--prior Walk --without l1 --without svm", {"prior": "Walk", "without": ["l1", "svm"]}),
    ],
)
def test_options_reach_each_take_in_whatever_folder_it_runs(
    options, expected, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for name in ("here", "default"):
        (tmp_path / name).mkdir()
    given = parser().parse_args(["batch", "walk", "-o", "out", *options.split()])
    (entry,) = entries(given.takes, given.output, given.options, False)
    received = parser().parse_args(entry.arguments())
    for name, value in expected.items():
        assert str(getattr(received, name)) == str(value).format(tmp_path.as_posix())


def test_takes_of_one_name_get_different_results():
    work = entries(
        [Path("a/t1"), Path("b/t1"), Path("b/t2.blend"), Path("a/t1")], Path("out"), (), False
    )
    assert [entry.name for entry in work] == ["a-t1", "b-t1", "t2"]
