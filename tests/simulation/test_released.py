import json

import numpy as np
import pytest
from released_runs import RUNS, numbers
from support import ROOT

RELEASED = json.loads((ROOT / "tests/stored/released_runs.json").read_text())


@pytest.mark.parametrize(("name", "method", "dt"), RUNS)
def test_a_seeded_run_gives_the_numbers_of_the_first_release(name, method, dt):
    np.testing.assert_allclose(numbers(name, method, dt), RELEASED[f"{name} {method}"], 1e-11)
