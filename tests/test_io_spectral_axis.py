import numpy as np
import pytest
from astropy import units
from numpy.testing import assert_allclose
from twinblur.io._spectral_axis import is_spectral, stretch_of

MICRONS = np.array([5.0, 7.5, 12.0])
SPELLINGS = {
    "Nanometers": "nm",
    "microns": "um",
    "Angstrom": "AA",
    "m": "m",
    "THz": "THz",
    "ghz": "GHz",
    "Hz": "Hz",
    "1/cm": "cm-1",
    "m-1": "m-1",
    "meV": "meV",
    "keV": "keV",
    "J": "J",
}


@pytest.mark.parametrize("spelled", SPELLINGS)
def test_every_quantity_gives_the_wavelength_that_astropy_does(spelled):
    values = units.um.to(SPELLINGS[spelled], MICRONS, units.spectral())
    assert is_spectral(spelled, "band")
    assert_allclose(stretch_of(values, spelled, "band"), MICRONS, rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "power"),
    [("wavelength", 1), ("lambda", 1), ("WAVE", 1), ("wave_number", -1), ("Frequency", -1)],
)
def test_without_a_unit_the_name_tells(name, power):
    assert_allclose(stretch_of(MICRONS**power, "", name), MICRONS)


@pytest.mark.parametrize(
    ("values", "unit", "name", "message"),
    [
        ([10, 20], "km/s", "v", "is a velocity"),
        ([100, 200], "cm-1", "Raman shift", "light that forms the image"),
        ([280, 290], "eV", "binding energy", "light that forms the image"),
        ([1, 2], "cm", "wavenumber", "name of its inverse"),
        ([1, 2], "ps", "waveform", "no wavelength"),
        ([1, 2], "", "band", "no wavelength"),
        ([0, 1], "THz", "f", "is 0 at index 0"),
        ([1, np.nan], "nm", "wavelength", "is nan at index 1"),
    ],
)
def test_what_gives_no_wavelength_is_refused(values, unit, name, message):
    with pytest.raises(ValueError, match=message):
        stretch_of(values, unit, name)
