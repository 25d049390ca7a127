"""Values that netCDF and Zarr store packed, by the CF conventions."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._extras import require

PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
# Attributes that do not hold for new values.
STALE = (*PACKING, "valid_min", "valid_max", "valid_range", "actual_range")


def unpacked(stored: NDArray[Any], attributes: Mapping[str, Any]) -> NDArray[Any]:
    packing = {name: np.squeeze(attributes[name])[()] for name in PACKING if name in attributes}
    if not packing:
        return stored
    xarray = require("xarray", "xarray")
    packing = {key: one.decode() if isinstance(one, bytes) else one for key, one in packing.items()}
    variable = xarray.DataArray(stored, attrs=packing)
    return np.asarray(xarray.decode_cf(variable.to_dataset(name="values"))["values"])
