import platform

import pytest
from numba.core.codegen import get_host_cpu_features

import popnoise as pn
from benchmarks.assembly import KERNELS, PACKED, SCALAR, instructions, module_of
from popnoise.generated import power_law

pytestmark = pytest.mark.skipif(
    platform.machine() != "x86_64" or "+avx2" not in get_host_cpu_features(),
    reason="it reads AVX assembly",
)


@pytest.mark.parametrize("kernel", KERNELS)
def test_hot_loops_are_vector_code(kernel):
    model, method, operations = KERNELS[kernel]
    for operation in operations:
        lines = instructions(module_of(model), method, operation)
        assert sum(bool(PACKED.match(line)) for line in lines) > 0.4 * len(lines)
        assert [line for line in lines if SCALAR.match(line)] == []


def test_an_ensemble_runs_on_lanes(monkeypatch):
    widths, loop = [], power_law._loop
    monkeypatch.setattr(
        power_law, "_loop", lambda solver, width: widths.append(width) or loop(solver, width)
    )
    pn.simulate("power_law", [1], paths=64, dt=0.1)
    assert set(widths) == {power_law._register_bits() // 32}
