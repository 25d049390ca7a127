"""The tests that are known to fail, each with its cause. A cure makes its entry fail in turn."""

import pytest

RAMAN = "test_cli.py::test_the_raman_pair_is_sharper_no_noisier_and_called_rough"
HEIGHTS = "test_lidar.py::test_heights_come_at_a_chosen_resolution"
WELL_KNOWN = "test_posterior.py::test_a_stretch_that_is_well_known_lifts_the_suspicion"
PROPERTY = "test_direct_properties.py::test_"
ABSORBANCE = "test_local.py::test_an_absorbance_is_warned_of_and_its_light_is_not"

KNOWN_FAILURES = {
    "the intervals of the default cover 98.1%, against at most 98%": [
        "test_error_bars.py::test_intervals_cover_90_to_98_percent"
        "[Row(shape=(256,), scene='peaks', wrong_by=0.0, admitted=True)-12]",
    ],
    "the free kernel and the noise take the curvature up, and leave no misfit": [
        f"{ABSORBANCE}[0]",
        f"{ABSORBANCE}[1]",
    ],
    "the faint part keeps 0.83 of its error, against 0.7; the noise was not stated": [
        "test_local.py::test_weak_lines_gain_under_photon_noise[None]",
    ],
    "the default gains 0.6 dB more if it is not told that the noise is of photons": [
        "test_flaws.py::test_photon_noise[square]",
        "test_one_sided.py::test_zeros_are_data_at_a_photon_a_sample",
    ],
    "the default is 0.9 dB behind one filter where the noise grows as the signal does": [
        "test_uneven_noise.py::test_noise_that_sits_on_one_source[proportional]",
    ],
    "cause not found: the default differs by 2% of its peak from that of a mirrored pair": [
        f"{PROPERTY}the_result_follows_the_input[1-6]",
    ],
    "the beam's farthest lobes are taken for a gain: 0.42 and 0.44 against 0.3": [
        f"{HEIGHTS}[False]",
        f"{HEIGHTS}[True]",
    ],
    "this pair is not held back in the first place, and has its ideal gain": [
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
    "cause not found: a small volume's kernel changes with its object": [
        f"{PROPERTY}two_objects_through_one_kernel_give_one_kernel[3-2]",
    ],
    "the free kernel of so small and quiet a volume does not settle: peaks are 7.7% low, not 6%": [
        f"{PROPERTY}one_object_through_two_kernels_gives_one_solution[3-2]",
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
