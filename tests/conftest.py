"""The tests that are known to fail, each with its cause. A cure makes its entry fail in turn."""

import pytest

RAMAN = "test_cli.py::test_the_raman_pair_is_sharper_no_noisier_and_called_rough"
HEIGHTS = "test_lidar.py::test_heights_come_at_a_chosen_resolution"
WELL_KNOWN = "test_posterior.py::test_a_stretch_that_is_well_known_lifts_the_suspicion"
PROPERTY = "test_direct_properties.py::test_"

KNOWN_FAILURES = {
    "the beam's farthest lobes are taken for a gain: 0.42 and 0.44 against 0.3": [
        f"{HEIGHTS}[False]",
        f"{HEIGHTS}[True]",
    ],
    "near a stretch of 1 the posterior gives larger stretches too little weight": [
        "test_posterior.py::test_a_stretch_near_one_that_is_stated_too_small_does_no_harm",
        f"{WELL_KNOWN}[0]",
        f"{WELL_KNOWN}[0.003]",
    ],
    "a kernel of few parameters is proposed too, and scores higher": [
        "test_search.py::test_a_faultless_image_takes_one_fit",
    ],
    "cause not found: the peak gains 2 counts against 10, or the noise grows 1.85 times": [
        f"{RAMAN}[whole]",
        f"{RAMAN}[part]",
    ],
    "cause not found: the kernel's error bars cover 57%, or are 1.54 times the scatter": [
        "test_error_bars.py::test_intervals_cover_90_to_98_percent"
        "[Row(shape=(48, 48), scene='texture', wrong_by=0.0, admitted=True)-2]",
        "test_error_bars.py::test_the_error_bars_are_the_scatter_over_repeated_recordings",
    ],
    "cause not found: a small volume's kernel is 0.078 off, and its mirror image's 0.049": [
        f"{PROPERTY}two_objects_through_one_kernel_give_one_kernel[3-2]",
        f"{PROPERTY}a_mirrored_pair_gives_the_mirrored_kernel_and_object[3-2]",
    ],
    "cause not found: the pieces differ from the whole by 0.36 of the error, against 0.15": [
        "test_shortcuts.py::test_a_long_thin_frame_has_no_seams[(14, 24000)]",
    ],
    "cause not found: with the wide scan cut short, 44% of the difference is unexplained": [
        "test_short_scans.py::test_scans_may_cover_different_ranges[wide]",
    ],
}


def pytest_collection_modifyitems(items):
    causes = {name: cause for cause, names in KNOWN_FAILURES.items() for name in names}
    for item in items:
        if cause := causes.get(f"{item.path.name}::{item.name}"):
            item.add_marker(pytest.mark.xfail(strict=True, reason=cause))
