"""Files of format version 1, which every release must open whole. Never write them anew."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import spectral_gda as gda

# The energies are by quadrature: the quartic oscillator at J = 0.5, and the pendulum at J = 3 and 2.
FILES = {"flow-v1.nc": 0.5332790436687288, "scan-v1.nc": [4.52788615498421, 2.063795422862205]}


@pytest.mark.parametrize(("name", "energy"), FILES.items())
def test_a_file_of_the_first_format_opens_whole(name, energy):
    path = Path(__file__).with_name(name)
    result, stored = gda.open_result(path), xr.load_dataset(path)
    assert stored.attrs["format_version"] == 1
    for variable in stored.variables:
        np.testing.assert_array_equal(result[variable], stored[variable])
    np.testing.assert_allclose(result.energy.isel(time=-1), energy, rtol=0, atol=1e-8)
    np.testing.assert_allclose(result.gda.coefficients().isel(time=-1).sel(mode="0").real, energy, rtol=0, atol=1e-8)


@pytest.mark.parametrize(("name", "energy"), FILES.items())
def test_the_case_in_a_file_of_the_first_format_reruns(name, energy):
    again = gda.run(gda.open_result(Path(__file__).with_name(name)).attrs["case"])
    np.testing.assert_allclose(again.energy.isel(time=-1), energy, rtol=0, atol=1e-8)
