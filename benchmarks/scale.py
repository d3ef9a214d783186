"""Two Dask workers against one, and how the time of a summary grows with its paths."""

from typing import Any

from distributed import Client, LocalCluster

import popnoise as pn

from .timing import best_times

OPTIONS = {"seed": 1, "summary": True, "dt": 0.01}


def _cluster(workers: int) -> Any:
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        silence_logs=40,
    )


def main() -> None:
    def sweep(client: Any) -> Any:
        return lambda: pn.simulate("power_law", [50, 100], paths=65_536, client=client, **OPTIONS)

    with _cluster(1) as small, _cluster(2) as large, Client(small) as one, Client(large) as two:
        times, _ = best_times({"one": sweep(one), "two": sweep(two)}, 2)
    print(
        f"\nTwo workers against one: {times['one'] / times['two']:.2f}x ({times['one']:.1f} s on one)"
    )
    calls = {
        str(paths): lambda paths=paths: pn.simulate("power_law", [0.5, 1], paths=paths, **OPTIONS)
        for paths in (10**6, 10**7)
    }
    fewer, more = best_times(calls, 1)[0].values()
    print(f"A summary of 10^7 paths against 10^6: {more / fewer:.1f}x the time ({more:.1f} s)")
