import numpy as np
import pytest

import popnoise as pn


@pytest.mark.parametrize("sigma", [0.1, [0.1, 0.2]])
def test_one_path_picked_from_a_run_is_drawn_whole(sigma):
    options = {"paths": 30, "seed": 1, "dt": 0.01, "parameters": {"sigma": sigma}}
    path = pn.simulate("power_law", np.arange(1, 30), **options).isel(path=0)
    lines = [line.get_ydata() for line in pn.plots.paths(path, ["h"]).lines]
    np.testing.assert_array_equal(lines, np.atleast_2d(path["h"]))
