"""The result itself is judged, whatever the misfit says."""

import numpy as np
import pytest
from pairs import gaussian, record, texture, unwarned
from twinblur import ModelWarning


def test_a_result_that_swings_past_the_recording_is_held_back_with_a_warning():
    pair = record((900,), texture(grain=2.5), gaussian(2.5), 1.2, noise=0.002)
    with pytest.warns(ModelWarning, match="swings far past the recording"):
        result = pair.changed(stretch=1.1).solve()
    assert result.diagnostics.held_back
    assert pair.gain(result.restored) > 6


def test_a_stretch_that_is_known_exactly_lifts_a_slight_suspicion():
    pair = record((900,), texture(), gaussian(2.5), 1.2, noise=0.002)
    assert pair.solve().diagnostics.held_back
    assert not pair.solve(stretch_error=0).diagnostics.held_back


@pytest.mark.xfail(reason="a wave with the ratio of the two kernels looks like a periodic object")
def test_pick_up_that_both_kernels_pass_is_not_amplified_in_silence():
    pair = record((300,), texture(grain=3), gaussian(3), 1.4, noise=0.015)
    hum = 3 * pair.noise[0] * np.sin(0.5 * np.arange(300))
    result = unwarned(pair.changed(narrow=pair.narrow + hum, wide=pair.wide + hum).solve)
    errors = [np.std(one - pair.truth) for one in (result.restored, pair.narrow + hum)]
    assert result.diagnostics.warnings or errors[0] < errors[1]
