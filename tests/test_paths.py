"""MarkovPath against exact answers, and on simulators that misbehave."""

import math
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy import stats

import rarebook as rb
from benchmarks._chains import CHAINS, empty, first
from rarebook import paths
from rarebook.blackbox._splitting import climb

METHODS = ("splitting", "direct")
QUEUE = CHAINS["one queue"]


def queue(**changes):
    parts = dict(zip(("start", "step", "score", "stop"), QUEUE, strict=False))
    return rb.MarkovPath(**parts | changes)


def close(result, truth):
    low, high = result.confidence_interval(0.9999)
    return low < truth < high and result.relative_error < 0.2


@pytest.mark.parametrize("name", [n for n in CHAINS if "0.04" not in n])
def test_splitting_finds_an_exact_answer(name):
    chain = CHAINS[name]
    x = chain.thresholds[0]
    result = rb.MarkovPath(*chain[:4]).estimate(x, rng=0)
    assert close(result, chain.truth(x))


def test_an_event_that_needs_a_leap_gets_an_honest_error_bar():
    """The runs' own spread covered the truth in only four estimates of five."""
    chain = CHAINS["autoregression"]
    x, path = chain.thresholds[0], rb.MarkovPath(*chain[:4])
    with warnings.catch_warnings(action="ignore", category=rb.AccuracyWarning):
        found = path.estimate([x] * 8, rng=0)
    low, high = found.confidence_interval()
    assert np.sum((low < chain.truth(x)) & (chain.truth(x) < high)) >= 7
    own_cv = np.sqrt(found.size / found.ess - 1)
    assert np.median(found.cv / own_cv) > 1.2


def test_the_pilot_is_not_lost_before_a_tight_deadline():
    """A pilot of 1,000 paths came too late in one estimate of twelve."""
    simulator = paths.Simulator(*CHAINS["deadline"][1:4], np.zeros((1, 2)), x=62)
    rng = np.random.default_rng(0)
    for _ in range(25):
        assert climb(simulator.pilot(rng), 62)[-1].goal > 62


def test_direct_simulation_has_a_binomial_interval():
    result = queue().estimate(4, method="direct", rng=0)
    exact = stats.binomtest(round(result.ess), result.size).proportion_ci()
    assert result.confidence_interval() == pytest.approx(exact)
    assert close(result, QUEUE.truth(4))


def test_a_run_is_unbiased_though_paths_jump_levels_and_runs_die():
    chain = CHAINS["batch arrivals"]
    simulator = paths.Simulator(*chain[1:4], np.ones((1, 1)), x=9)
    efforts = {2: 5, 3: 2, 7: 3, 9.5: 2}
    runs = simulator.split(efforts, 100_000, np.random.default_rng(0))
    weights = np.exp(runs.log_weights)
    assert np.mean(weights == 0) > 0.5
    assert abs(weights.mean() - chain.truth(9)) < 4 * stats.sem(weights)


@pytest.mark.parametrize("method", METHODS)
def test_stopping_at_the_event_is_a_hit_and_short_of_it_a_miss(method):
    absorbed = queue(stop=lambda n: (n[:, 0] == 0) | (n[:, 0] == 5))
    assert close(absorbed.estimate(4, method=method, rng=0), QUEUE.truth(4))
    # A path that passed level 5 as it stopped must not be restarted.
    simulator = paths.Simulator(
        QUEUE.step, first, lambda n: n[:, 0] % 5 == 0, np.ones((1, 1)), x=5
    )
    runs = simulator.split({5: 99, 6: 9}, 9, np.random.default_rng(0))
    assert np.all(runs.log_weights == -math.inf)


def test_a_start_past_the_threshold_is_certain():
    result = queue().estimate([0.5, 1], rng=0)
    assert result.value[0] == 1 and result.size.tolist() == [0, 32]


@pytest.mark.parametrize("method", METHODS)
def test_every_step_is_counted(method):
    rows = []

    def counted(n, rng):
        rows.append(len(n))
        return QUEUE.step(n, rng)

    result = queue(step=counted).estimate([3, 5], method=method, rng=0)
    assert result.evaluations.sum() == sum(rows)


def test_an_executor_changes_no_digit():
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        for method in METHODS:
            here = queue().estimate(5, method=method, rng=3)
            assert queue().estimate(5, method=method, rng=3, executor=pool) == here


def test_log_weights_are_the_runs_and_the_bar_covers_the_pilot(capsys):
    result = queue().estimate(6, rng=0, progress=True)
    assert np.exp(queue().log_weights(6, rng=0)).mean() == pytest.approx(result.value)
    assert "choosing levels" in capsys.readouterr().err


def test_a_start_of_integers_may_index_a_table_or_take_fractions():
    def by_table(n, rng):
        return n + np.where(rng.random(n.shape) < np.full(9, 1 / 3)[n], 1, -1)

    def by_halves(n, rng):
        n[:, 0] = n[:, 0] + np.where(rng.random(len(n)) < 1 / 3, 0.5, -0.5)
        return n

    assert close(queue(step=by_table).estimate(7, rng=0), QUEUE.truth(7))
    assert close(queue(step=by_halves).estimate(3.5, rng=0), 3 / 255)


def test_a_score_in_single_precision_must_still_pass_x():
    path = queue(score=lambda n: n[:, 0].astype(np.float32))
    assert close(path.estimate(7, rng=0), QUEUE.truth(7))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"step": lambda n, rng: n[:, 0] + 1}, ValueError, "step must return"),
        ({"step": lambda n, rng: None}, ValueError, "step must return"),
        ({"step": lambda n, rng: np.where(n > 2, np.nan, n + 1)}, ValueError, "NaN"),
        ({"step": lambda n, rng: n}, ValueError, "neither stopped nor passed"),
        ({"step": lambda n, rng: n + rng.choice([-1, 1])}, ValueError, "rows alike"),
        ({"step": 1}, TypeError, "step must be a function"),
        ({"score": lambda n: n}, ValueError, "score must return one number for each"),
        ({"score": lambda n: n[0]}, ValueError, "score must return one number"),
        ({"score": lambda n: np.where(first(n) > 2, np.nan, 0)}, ValueError, "NaN at"),
        ({"stop": lambda n: n == 0}, ValueError, "stop must return one"),
        ({"stop": first}, TypeError, "stop must return booleans"),
        ({"start": [0]}, ValueError, "stop holds at start"),
        ({"start": [[1], [2]]}, ValueError, "start must be one vector"),
        ({"start": [math.nan]}, ValueError, "start must be one vector"),
        ({"start": "1"}, TypeError, "start must hold real numbers"),
    ],
)
def test_a_bad_simulator_is_refused(monkeypatch, method, changes, error, message):
    monkeypatch.setattr(paths, "_MAX_STEPS", 500)
    with pytest.raises(error, match=message):
        queue(**changes).estimate(9, method=method, rng=0)


def test_a_threshold_out_of_reach_is_reported():
    capped = queue(step=lambda n, rng: np.where(n < 2, n + 1, 0), stop=empty)
    with pytest.raises(ValueError, match="never passed x=9: it stuck at 2"):
        capped.estimate(9, rng=0)
