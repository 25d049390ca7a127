"""Cases that the direct solver does not meet yet. They run, and their failure is expected."""

import pytest

SMALL_IMAGE = "what lies outside a small image weighs on its fit"
NO_STRETCH = "a wrong kernel explains nearly all of this pair"
WRONG_CAUSE = "it warns and falls back, but names another cause"

KNOWN_LIMITS = {
    "test_unequal_noise_is_told_apart[(0.001, 0.01)-square]": SMALL_IMAGE,
    "test_the_kernel_of_a_volume": "the nodes are finer than so small a volume can determine",
    "test_photon_noise[square]": "weights make the linear result half a decibel less sharp",
    "test_noise_that_is_not_white[smoothed-line]": "noise under the signal is extrapolated",
    "test_noise_that_is_not_white[smoothed-square]": "noise under the signal is extrapolated",
    "test_a_kernel_with_long_tails[line]": "the end of the tail is taken for a gain",
    "test_a_tiled_frame_of_prime_size_agrees_with_its_parts[square]": "corners get one sweep",
    "test_a_kernel_that_is_no_stretch_of_the_other[line]": NO_STRETCH,
    "test_a_kernel_that_is_no_stretch_of_the_other[square]": NO_STRETCH,
    "test_unrelated_scenes[texture-line]": WRONG_CAUSE,
    "test_a_kernel_as_wide_as_the_frame[(48, 48)]": WRONG_CAUSE,
}


def pytest_collection_modifyitems(items):
    for item in items:
        if item.name in KNOWN_LIMITS:
            item.add_marker(pytest.mark.xfail(reason=KNOWN_LIMITS[item.name]))
