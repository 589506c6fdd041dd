import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import binomtest, kstest

from rodd import Profile
from rodd.study.paper.frames import draw_receptions
from rodd.study.paper.network import PaperNetwork
from rodd.study.paper.points import make_point
from rodd.study.paper.random_access import count_misses, csma_senders
from rodd.study.paper.results import bound_row
from rodd.study.statistics import clustered_interval, wilson_interval
from rodd.study.sweep import run_sweep


def test_closed_forms_on_the_papers_network():
    network = PaperNetwork()
    assert network.mean_neighbors == pytest.approx(11.137, abs=5e-4)
    assert network.noise_variance(network.duty) == pytest.approx(1.918, abs=5e-4)
    assert network.load(5, 280, network.duty) == pytest.approx(1.387, abs=5e-4)


@pytest.mark.parametrize(
    ("scheme", "bits", "slots"),
    [("aloha-bound", 5, 966), ("aloha-bound", 10, 1502), ("csma-bound", 5, 428), ("csma-bound", 10, 665)],
)
def test_where_the_bounds_reach_one_percent(scheme, bits, slots):
    before, after = (
        bound_row(make_point(scheme, bits=bits, slots=slots + step))["miss_rate"] for step in (-1, 1)
    )
    assert before > 0.01 > after


@pytest.mark.parametrize(("exponent", "threshold"), [(4, 1e-6), (3, 3e-5)])
def test_aloha_bound_equals_the_papers_fourier_integral(exponent, threshold):
    point = make_point("aloha-bound", exponent=exponent, threshold=threshold)
    b, p, power = 2 / exponent, point.duty, point.network.power
    crowding = point.network.density * p * b * math.pi**2 / math.sin(b * math.pi)

    def integrand(x):  # x = crowding * omega**b
        return np.exp(-x * 1j**b - 1j * (x / crowding) ** (1 / b) / power).real

    integral = 2 * quad(integrand, 0, 30, limit=2000)[0] / (b * crowding)
    success = (
        p
        * (1 - p)
        / math.pi
        * (threshold / 3.5) ** b
        * math.sin(b * math.pi / 2)
        * math.gamma(1 - b)
        * integral
    )
    assert bound_row(point)["miss_rate"] == pytest.approx((1 - success) ** point.packet_times, rel=1e-4)


@pytest.mark.parametrize(
    "network",
    [
        PaperNetwork(edges="wrapped"),
        PaperNetwork(exponent=5, threshold=1e-7, snr=73, edges="wrapped", placement="poisson"),
    ],
)
def test_monte_carlo_agrees_with_the_closed_forms(network):
    profile = Profile(3, 100, 0.08, "independent")
    frames = [
        frame
        for seed in range(200)
        for frame in draw_receptions(network, profile, np.random.default_rng(seed), 20)
    ]
    amplitudes = abs(np.concatenate([frame.gains for frame in frames]))
    rest = np.concatenate([(frame.received - frame.gains @ frame.words)[~frame.erased] for frame in frames])
    assert len(amplitudes) / 4000 == pytest.approx(network.mean_neighbors, rel=0.03)
    assert kstest(network.gain_survival(amplitudes), "uniform").statistic < 0.015
    assert np.var(rest) == pytest.approx(network.noise_variance(profile.duty), rel=0.02)
    # Real codewords make the interference spikier than a Gaussian, whose ratio is 2.
    assert np.mean(abs(rest) ** 4) / np.var(rest) ** 2 > 2.03


def test_links_are_reciprocal():
    gains = PaperNetwork(nodes=50).draw_gains(np.random.default_rng(0))
    assert np.array_equal(gains, gains.T) and np.count_nonzero(gains) == 50 * 49


def test_only_a_poisson_count_varies():
    for placement, variance in (("fixed", 0), ("poisson", 100)):
        network, rng = PaperNetwork(nodes=100, placement=placement), np.random.default_rng(0)
        assert np.var([network.draw_powers(rng, 1).size for _ in range(500)]) == pytest.approx(
            variance, rel=0.2
        )


def test_csma_keeps_neighbours_apart_and_sends_as_often_as_the_paper_says():
    network, rng = PaperNetwork(edges="wrapped"), np.random.default_rng(0)
    neighbors = network.are_neighbors(network.draw_powers(rng))
    schedule = list(csma_senders(neighbors, 50, rng))
    assert not any(neighbors[np.ix_(sending, sending)].any() for sending in schedule)
    assert np.mean(schedule) == pytest.approx(1 / network.mean_neighbors, rel=0.06)


@pytest.mark.parametrize(
    ("sending", "threshold", "misses"),
    [([0, 1, 1], 0.5, 0), ([0, 1, 1], 1.0, 1), ([0, 1, 1], 2.0, 2), ([0, 1, 0], 2.0, 1), ([1, 1, 1], 0.1, 2)],
)
def test_packet_reception_by_hand(sending, threshold, misses):
    powers = np.array([[0.0, 10.0, 7.0]])  # Together, their SINRs are 1.25 and 0.64.
    assert count_misses(powers, powers > 0, iter([np.array(sending, bool)]), threshold) == misses


@pytest.mark.parametrize("scheme", ["aloha", "csma"])
@pytest.mark.parametrize("threshold", [0.5, 3.5])
def test_simulated_random_access_stays_above_its_bound(scheme, threshold):
    settings = {"slots": 500, "sinr_threshold": threshold, "nodes": 360, "side": 300, "edges": "wrapped"}
    points = [make_point(name, min_links=5000, **settings) for name in (scheme, f"{scheme}-bound")]
    simulated, bound = run_sweep(points, workers=1)
    assert bound["miss_rate"] < simulated["ci_low"] < 0.7


@pytest.mark.parametrize(("count", "total"), [(0, 10), (3, 1000), (50, 100), (7, 7)])
def test_wilson_interval_matches_scipy(count, total):
    assert wilson_interval(count, total) == pytest.approx(
        tuple(binomtest(count, total).proportion_ci(method="wilson"))
    )


def test_clustered_interval_covers_bursty_errors_where_the_binomial_one_does_not():
    rng, totals = np.random.default_rng(0), [1000] * 30
    runs = (rng.poisson(2, (400, 30)) + 11 * rng.poisson(0.3, (400, 30))).tolist()

    def coverage(intervals):
        return np.mean([low <= 0.0053 <= high for low, high in intervals])

    assert 0.93 < coverage(clustered_interval(counts, totals, 11) for counts in runs) < 0.99
    assert coverage(wilson_interval(sum(counts), 30_000) for counts in runs) < 0.7
