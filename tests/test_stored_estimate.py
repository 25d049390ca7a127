"""`KernelEstimate.save` and `load`."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest
from instruments import rig
from numpy.testing import assert_array_equal
from pairs import FWHM, LINE, SQUARE, record, unwarned, usual
from twinblur import KernelEstimate, Plan, estimate_kernel


@pytest.fixture
def path(tmp_path):
    return tmp_path / "kernel.json"


@pytest.fixture(scope="module")
def content(tmp_path_factory):
    pair, _ = usual(LINE)
    path = tmp_path_factory.mktemp("stored") / "kernel.json"
    estimate_kernel(pair.narrow, pair.wide, 2).save(path)
    return json.loads(path.read_text())


@pytest.mark.parametrize("kind", ["square", "float32", "left alone", "three", "swapped", "flat"])
def test_a_round_trip_is_exact(kind, path):
    pair, _ = usual(SQUARE if kind == "square" else LINE)
    narrow, wide, stretch, more = pair.narrow, pair.wide, 2, []
    if kind == "float32":
        narrow, wide = narrow.astype("f4"), wide.astype("f4")
    elif kind == "left alone":
        narrow, wide, stretch = narrow[:, None], wide[:, None], (2, 1)
    elif kind == "three":
        more = [record(LINE, stretch=3, seed=1).wide]
    elif kind == "swapped":
        narrow, wide = wide, narrow
    elif kind == "flat":
        narrow = wide = np.zeros(LINE)
    estimate = unwarned(estimate_kernel, narrow, wide, stretch, more=[(one, 3) for one in more])
    estimate.save(str(path))
    loaded = KernelEstimate.load(path)
    assert loaded.diagnostics == estimate.diagnostics
    assert_array_equal(loaded.kernel, estimate.kernel, strict=True)
    assert_array_equal(loaded.kernel_wide, estimate.kernel_wide, strict=True)
    plans = [unwarned(Plan, one, narrow.shape) for one in (loaded, estimate)]
    first, second = (unwarned(plan, narrow, wide, more=more) for plan in plans)
    assert_array_equal(first, second, strict=True)


def test_a_file_is_replaced_only_if_allowed(content, path):
    path.write_text(json.dumps(content))
    estimate = KernelEstimate.load(path)
    path.write_text("precious")
    with pytest.raises(FileExistsError):
        estimate.save(path, overwrite=False)
    assert path.read_text() == "precious"
    estimate.save(path)
    assert json.loads(path.read_text()) == content
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize(
    "text",
    [b"", b"\x93NUMPY\xff\0", b"[1, 2]", b'{"format": "other"}', b"[" * 10**5, b'{"form'],
    ids=lambda text: repr(text[:10]),
)
def test_foreign_files(text, path):
    path.write_bytes(text)
    with pytest.raises(ValueError, match=r"kernel\.json is not a kernel estimate"):
        KernelEstimate.load(path)


def test_a_missing_file(path):
    with pytest.raises(FileNotFoundError):
        KernelEstimate.load(path)


def test_a_newer_file(content, path):
    path.write_text(json.dumps(content | {"version": 4}))
    with pytest.raises(ValueError, match=r"version 4.*upgrade"):
        KernelEstimate.load(path)


@pytest.fixture(scope="module")
def content_with_fields(tmp_path_factory):
    fields = {"moves": lambda x: [2 * x], "gain": lambda x: 1 + 0.2 * x}
    pair, _ = rig(LINE, width=lambda x: 1 + 0.2 * x, **fields)
    path = tmp_path_factory.mktemp("fields") / "rig.json"
    estimate = estimate_kernel(pair.narrow, pair.wide, 2, shared_kernel=[1, 6, 1])
    assert {"geometry", "gain", "width"} <= set(estimate.diagnostics.departures)
    estimate.save(path)
    return json.loads(path.read_text())


def places(node, trail=()):
    """The trail of keys to every field, and to the first entry of every list."""
    keys = list(node) if isinstance(node, dict) else [0] if isinstance(node, list) and node else []
    for key in keys:
        yield (*trail, key)
        yield from places(node[key], (*trail, key))


@pytest.mark.parametrize("damage", ["deleted", None, "text", [], -1, 0, 1e308, 2**62, np.nan])
@pytest.mark.parametrize("kind", ["content", "content_with_fields"])
def test_damage_to_any_field_is_refused_or_harmless(damage, kind, path, request):
    pair, content = usual(LINE)[0], request.getfixturevalue(kind)
    refused = 0
    for *trail, last in places(content):
        parent = damaged = copy.deepcopy(content)
        for key in trail:
            parent = parent[key]
        if damage == "deleted":
            del parent[last]
        else:
            parent[last] = damage
        path.write_text(json.dumps(damaged))
        try:
            estimate = KernelEstimate.load(path)
        except ValueError as error:
            assert "kernel.json" in str(error)
            refused += 1
            continue
        assert repr(estimate)
        assert np.isfinite(estimate.kernel).all(), (*trail, last)
        try:
            assert unwarned(Plan(estimate, LINE), pair.narrow, pair.wide).shape == LINE
        except ValueError as error:
            assert "model" in str(error) or "kernel" in str(error), (*trail, last)
    assert refused > 10


def test_a_file_of_version_1_restores_as_it_did():
    estimate = KernelEstimate.load(Path(__file__).parent / "stored" / "estimate-1.json")
    pair = usual(LINE)[0]
    result = pair.solve(prior="linear")
    assert estimate.diagnostics.width[0] == pytest.approx(2 * FWHM, rel=0.05)
    restored = Plan(estimate, LINE)(pair.narrow, pair.wide)
    assert pair.gain(restored) == pytest.approx(pair.gain(result.restored), abs=0.5)


def test_a_file_of_version_2_restores_as_it_did(path):
    stored, pair = Path(__file__).parent / "stored", usual(LINE)[0]
    KernelEstimate.load(stored / "estimate-2.json").save(path)
    for file in (stored / "estimate-2.json", path):
        restored = Plan(KernelEstimate.load(file), LINE)(pair.narrow, pair.wide)
        assert restored == pytest.approx(np.loadtxt(stored / "restored-2.txt"), abs=1e-6)


def test_version_1_is_migrated_whole(path):
    old = Path(__file__).parent / "stored" / "estimate-1.json"
    KernelEstimate.load(old).save(path)
    before, after = json.loads(old.read_text()), json.loads(path.read_text())
    assert (before.pop("version"), after.pop("version")) == (1, 3)

    def kept(old, new):
        if isinstance(old, dict):
            return all(kept(old[key], new[key]) for key in old)
        if isinstance(old, list):
            return all(kept(*both) for both in zip(old, new, strict=True))
        return old == new

    assert kept(before, after)
    assert after["model"]["frame"] == after["model"]["variation"] == []
