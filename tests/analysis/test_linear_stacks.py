import numpy as np
import pytest
from scipy import linalg

from popnoise.numeric import linear


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("size", [1, 2, 3, 4])
def test_a_long_stack_of_lyapunov_equations(size, discrete):
    random = np.random.default_rng(size)
    a, loading = random.normal(size=(2, 6000, size, size))
    radius = np.abs(np.linalg.eigvals(a)).max(axis=1)[:, None, None]
    a = a / (1.1 * radius) if discrete else a - 1.1 * radius * np.eye(size)
    d = loading @ linear.transposed(loading)
    found = linear.lyapunov(a, d, discrete)
    one = linalg.solve_discrete_lyapunov if discrete else linalg.solve_continuous_lyapunov
    for k in range(0, 6000, 50):
        assert found[k] == pytest.approx(one(a[k], d[k] if discrete else -d[k]), rel=1e-8)
