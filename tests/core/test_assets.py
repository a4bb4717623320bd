import hashlib
import zipfile
from dataclasses import replace

import pytest

from rigtrace.core import assets
from rigtrace.core.errors import RigtraceError


@pytest.fixture
def source(tmp_path, monkeypatch):
    """The asset "toy", in a wheel that pip finds in a folder, with an empty cache."""
    wheel = tmp_path / "toy-1.0-py3-none-any.whl"
    with zipfile.ZipFile(wheel, "w") as archive:
        archive.writestr("toy/data/deep/wanted.txt", "wanted")
        archive.writestr("toy/data/other.bin", "other")
        archive.writestr(
            "toy-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: toy\nVersion: 1.0"
        )
        archive.writestr("toy-1.0.dist-info/WHEEL", "Wheel-Version: 1.0\nTag: py3-none-any")
    digest = hashlib.sha256(wheel.read_bytes()).hexdigest()
    source = assets.AssetWheel("toy", "toy==1.0", digest, (("toy/data/", "*.txt"),))
    monkeypatch.setitem(assets._ASSETS, "toy", (source, "deep/wanted.txt"))
    monkeypatch.setattr(assets, "PACKED", tmp_path / "packed")
    monkeypatch.setenv("RIGTRACE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("RIGTRACE_DOWNLOAD", "")  # so that it is put back afterwards
    monkeypatch.delenv("RIGTRACE_DOWNLOAD")
    monkeypatch.setenv("PIP_NO_INDEX", "1")
    monkeypatch.setenv("PIP_FIND_LINKS", tmp_path.as_uri())
    return source


def test_an_asset_is_downloaded_only_when_allowed_and_only_once(source, tmp_path):
    with pytest.raises(RigtraceError, match="not installed"):
        assets.path("toy")
    assets.allow_downloads()
    assert assets.path("toy").read_text() == "wanted"
    next(tmp_path.glob("*.whl")).unlink()
    assert [p for p in (tmp_path / "cache").rglob("*") if p.is_file()] == [assets.path("toy")]


@pytest.mark.parametrize(
    ("change", "cause"), [({"sha256": "0"}, "hash"), ({"requirement": "toy==2"}, "cannot download")]
)
def test_a_failed_fetch_leaves_nothing(source, change, cause):
    with pytest.raises(RigtraceError, match=cause):
        assets.fetch(replace(source, **change))
    assert not list(source.cached.parent.iterdir())


def test_packed_assets_come_first(source):
    source.cached.mkdir(parents=True)
    (assets.PACKED / "toy").mkdir(parents=True)
    assert assets.path("toy") == assets.PACKED / "toy/deep/wanted.txt"


def test_what_is_derived_is_made_again_only_if_its_source_or_its_file_changes(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("RIGTRACE_CACHE", str(tmp_path / "cache"))
    source, made = tmp_path / "source", []

    def derive():
        arrays = assets.derived("x", [source], lambda: made.append(1) or {"n": len(made)})
        return int(arrays["n"])

    source.write_text("one")
    assert (derive(), derive()) == (1, 1)
    (kept,) = (tmp_path / "cache" / "derived").iterdir()
    kept.write_bytes(kept.read_bytes()[:40])
    assert (derive(), derive()) == (2, 2)
    source.write_text("another")
    assert derive() == 3
