import numpy as np
import pytest
from seven_steps import seven_steps
from support import assert_mean

import popnoise as pn


def lattice(initial, *rules, **options):
    rules = {f"r{k}": rule for k, rule in enumerate(rules)}
    return pn.Model(initial=initial, lattice={"size": 12, "rules": rules, **options})


def seasonal(**changes):
    sections = pn.load("seasonal_lattice").sections
    sections["lattice"] |= changes
    return pn.Model(**sections)


CROWDED = (0.9, 0.05, 0.03, 40, 40, 10)  # over 16 prey on a site


@pytest.mark.parametrize(
    ("values", "replicas"),
    [
        ((0.1, 0.1, 0.1, 1, 10, 40), 500),
        ((0.5, 0.5, 0.1, 1, 10, 10), 500),
        (CROWDED, 50),
        pytest.param(CROWDED, 500, marks=pytest.mark.long),
        ((0.02, 0.05, 0.9, 1, 3, 40), 500),  # sparse enough for the list of sites
    ],
)
def test_the_kernel_agrees_with_the_seven_steps(values, replicas):
    random, times = np.random.default_rng(1), np.array([1, 5, 15, 30, 60])
    plain = np.array(
        [seven_steps(random, 14, 60, *map(float, values))[0][times - 1] for _ in range(replicas)]
    )
    names = "sigma", "mu", "lambda", "K_low", "K_high", "T_k"
    run = pn.simulate(
        "seasonal_lattice",
        times,
        paths=replicas,
        seed=1,
        parameters={**dict(zip(names, values, strict=True)), "L": 14},
    )
    tuned = np.stack([run.A, run.B], axis=-1)
    for power in 1, 2:
        error = np.sqrt(((plain**power).var(axis=0) + (tuned**power).var(axis=0)) / replicas)
        assert (abs((plain**power).mean(axis=0) - (tuned**power).mean(axis=0)) <= 4 * error).all()


@pytest.mark.parametrize("size", [pytest.param(40, marks=pytest.mark.long), 37])
def test_a_lone_walker_diffuses(size):
    model = lattice({"A": 1 / size**2}, "A -> A' @ 0.5", size=size)
    moves = []
    for path in range(1000):
        start, end = (
            np.argwhere(x)[0] for x in pn.snapshots(model, [0, 20], seed=1, path=path).A.values
        )
        moves.append((end - start + size // 2) % size - size // 2)
    for axis in np.transpose(moves):
        assert_mean(axis, 0)
        assert_mean(axis**2, 5)


def test_rock_paper_scissors_converts_in_place():
    model = lattice(
        dict.fromkeys("RPS", 1),
        "R + S' -> R + R' @ 0.3",
        "P + R' -> P + P' @ 0.3",
        "S + P' -> S + S' @ 0.3",
        size=25,
    )
    frames = pn.snapshots(model, [0, 30], seed=1)
    np.testing.assert_array_equal(*(frames.R + frames.P + frames.S))
    assert (frames.R[0] != frames.R[1]).any()
    assert min(frames[name][1].mean() for name in "RPS") > 0.5


def test_counts_never_wrap():
    growing = lattice({"A": 1}, "A -> A + A' @ 1", size=3)
    assert pn.simulate(growing, [17]).A.item() == 2**17
    assert (
        pn.snapshots(lattice({"A": 1}, "A -> A + A' @ 1", size=3, capacity="100*t + 1"), [30]).A
        > 2800
    ).all()
    with pytest.warns(pn.PopnoiseWarning, match="exploded"):
        assert pn.simulate(growing, [5, 50], max_events=10**6).A.isnull().values.tolist() == [
            [False, True]
        ]


@pytest.mark.parametrize(("excess", "crowded"), [("leave", True), ("remove", False)])
def test_excess_individuals(excess, crowded):
    frames = pn.snapshots(seasonal(excess=excess), [99, 100], seed=1, parameters={"L": 64})
    before, after = (frames.A + frames.B).values
    assert (before.max() > 1, after.max() > 1) == (True, crowded)
    if not crowded:
        share = (frames.A[0] / np.maximum(before, 1)).values[before > 3]
        assert frames.A[1].values[before > 3].mean() == pytest.approx(share.mean(), abs=0.08)


def test_replicas_are_the_same_in_every_call():
    options = {"seed": 2, "parameters": {"L": 20}}
    many = pn.simulate("seasonal_lattice", np.arange(81), paths=9, threads=2, **options)
    np.testing.assert_array_equal(
        pn.simulate("seasonal_lattice", [80], paths=3, threads=1, **options).B, many.B[:3, 80:]
    )
    assert pn.snapshots("seasonal_lattice", [7, 80], path=8, **options).B[1].mean() == many.B[8, 80]
    assert len(np.unique(many.B.values, axis=0)) == 9


def test_correlations_equal_direct_sums():
    options = {"seed": 1, "parameters": {"L": 10}}
    result = pn.correlations("seasonal_lattice", [60, 63], spatial_times=[63], paths=5, **options)
    frames = [pn.snapshots("seasonal_lattice", [60, 63], path=k, **options) for k in range(5)]
    A, B = (np.array([frame[name] for frame in frames], float) for name in "AB")

    def connected(x, y):
        means = x.mean(axis=(1, 2)), y.mean(axis=(1, 2))
        return (x * y).mean() - (means[0] * means[1]).mean() + np.cov(*means)[0, 1]

    pair = result.sel(state="A", other="B")
    shifted = sum(np.roll(B[:, 1], step, axis) for step in (2, -2) for axis in (1, 2)) / 4
    assert pair.site_covariance[1] == pytest.approx(connected(A[:, 0], B[:, 1]))
    assert pair.spatial_covariance[0, 2] == pytest.approx(connected(A[:, 1], shifted))


def test_the_extinction_time_of_one_individual_is_geometric():
    result = pn.extinction(lattice({"A": 1 / 144}, "A -> @ 0.25"), 100, paths=2000, seed=1)
    assert_mean(result.extinct_at, 4)


@pytest.mark.parametrize(
    ("rule", "options", "message"),
    [
        ("-> A @ 0.1", {}, "only occupied sites"),
        ("A + 2 A' -> A @ 0.1", {}, "one individual"),
        ("A -> @ A/10", {}, "'A' is a species"),
        ("A -> A' @ t/2", {}, "probability of 'r0' is not between 0 and 1.*t = 4"),
        ("A -> @ 0.1", {"size": 2.5}, "whole number"),
        ("A -> @ 0.1", {"capacity": -1}, "capacity is negative"),
        ("A -> @ 0.1", {"excess": "drop"}, "unknown excess"),
    ],
)
def test_bad_lattices(rule, options, message):
    with pytest.raises(pn.PopnoiseError, match=message):
        pn.simulate(lattice({"A": 1}, rule, **options), [9])


def test_an_animation(cli, tmp_path):
    from PIL import Image

    assert cli("animate", "seasonal_lattice", "--set", "L=16", "--times", "0:60:4")[0] == 0
    with Image.open(tmp_path / "lattice.gif") as movie:
        assert movie.n_frames == 4
    assert "no equations" in cli("analyze", "seasonal_lattice")[2]
