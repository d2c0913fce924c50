import numpy as np
import pytest
import scipy.signal

from phaseless.results import Block
from phaseless.statistics import analyse
from tests.error_bars import assert_agrees


def correlated(rng, size, memory=0.6):
    """An autoregressive series. The variance of its mean is 1 / (size × (1 − memory)²)."""
    return scipy.signal.lfilter([1], [1, -memory], rng.normal(size=size + 50))[50:]


def blocks(energies, stream=0, weights=None, controls=None, **fields):
    return [
        Block(
            stream=stream,
            index=index,
            energy=energy,
            weight=1 if weights is None else weights[index],
            controls=[] if controls is None else [controls[index]],
            **fields,
        )
        for index, energy in enumerate(energies)
    ]


@pytest.mark.stochastic
def test_the_error_is_that_of_the_process(seed):
    analysis = analyse(blocks(correlated(np.random.default_rng(seed), 20_000)))
    # An error bar is the larger of two estimates, plus an allowance for excursions. So by chance it comes out too
    # large far more often than too small, here and below.
    assert 0.9 < analysis.energy.error * 0.4 * np.sqrt(20_000) < 1.35
    assert 0.6 < analysis.samples / (20_000 * 0.4 / 1.6) < 1.2
    assert analysis.energy.reliable
    assert not analysis.warnings


@pytest.mark.stochastic
@pytest.mark.parametrize("streams", [1, 6])
def test_error_bars_cover_the_true_mean(streams, seed):
    rng, runs = np.random.default_rng(seed), 200
    results = [
        analyse(block for s in range(streams) for block in blocks(correlated(rng, 480 // streams), s)).energy
        for _ in range(runs)
    ]
    within = np.mean([abs(result.mean) < result.error for result in results])
    assert 0.63 < within < 0.87  # 0.75, with a spread of 0.03; an exact error bar would give 0.68


@pytest.mark.stochastic
def test_error_bars_cover_the_true_mean_despite_a_heavy_lower_tail(seed):
    rng, runs, power = np.random.default_rng(seed), 400, 2.2
    series = 1 / (power - 1) - rng.pareto(power, (runs, 300))
    results = [analyse(blocks(energies)).energy for energies in series]
    within = np.mean([abs(result.mean) < result.error for result in results])
    naive = np.mean(abs(series.mean(axis=1)) < series.std(axis=1) / np.sqrt(300))
    assert 0.66 < within < 0.85  # 0.76, with a spread of 0.02
    assert within > naive + 0.05


@pytest.mark.stochastic
def test_ten_blocks_give_a_mean_and_an_unreliable_error(seed):
    analysis = analyse(blocks(correlated(np.random.default_rng(seed), 10)))
    assert analysis.energy.error > 0
    assert not analysis.energy.reliable
    assert not analysis.reached(1e9)
    assert "independent samples" in analysis.warnings[0]


@pytest.mark.parametrize("count", range(6))
@pytest.mark.parametrize("streams", [1, 3])
def test_a_job_that_has_hardly_begun_is_analysed(count, streams):
    rng = np.random.default_rng(3)
    given = [block for s in range(streams) for block in blocks(rng.normal(size=count), s, equilibrating=True)]
    energy = analyse(given).energy
    assert energy is None if len(given) < 2 else np.isfinite(energy.error) and not energy.reliable


def test_reblocking_101_blocks_keeps_their_weighted_mean():
    rng = np.random.default_rng(4)
    energies, weights = rng.normal(size=101), rng.uniform(0.5, 2, 101)
    energies[-1] = 5
    analysis = analyse(blocks(energies, weights=weights))
    kept = slice(analysis.equilibration, None)
    assert analysis.energy.mean == pytest.approx(np.average(energies[kept], weights=weights[kept]), abs=1e-14)
    assert [level.block_length for level in analysis.reblocking] == [1, 2, 4, 8, 16, 32, 64]


def test_the_order_of_arrival_does_not_matter():
    rng = np.random.default_rng(5)
    given = blocks(correlated(rng, 200)) + blocks(correlated(rng, 150), 1)
    assert analyse(given) == analyse(given[i] for i in rng.permutation(len(given)))


@pytest.mark.stochastic
def test_a_transient_is_cut(seed):
    energies = 50 * np.exp(-np.arange(1000) / 20) + correlated(np.random.default_rng(seed), 1000)
    analysis = analyse(blocks(energies))
    assert 33 < analysis.equilibration < 200  # 45, with a spread of 3
    assert_agrees(analysis.energy.mean, analysis.energy.error, 0)


@pytest.mark.stochastic
@pytest.mark.parametrize("where", [150, 450])
def test_a_deep_excursion_is_not_taken_for_a_transient(where, seed):
    series = correlated(np.random.default_rng(seed), 5000).reshape(5, 1000)
    series[:, where : where + 30] -= 40
    assert np.median([analyse(blocks(energies)).equilibration for energies in series]) < where


def test_equilibrating_blocks_are_never_averaged():
    given = blocks(np.random.default_rng(7).normal(size=100))
    given[:9] = [block.model_copy(update={"equilibrating": True}) for block in given[:9]]
    assert analyse(given).equilibration >= 9


@pytest.mark.stochastic
def test_a_drift_is_unreliable(seed):
    analysis = analyse(blocks(np.linspace(0, 2, 4000) + np.random.default_rng(seed).normal(size=4000)))
    assert not analysis.energy.reliable
    assert any("drifting" in warning for warning in analysis.warnings)


@pytest.mark.stochastic
def test_streams_that_disagree_widen_the_error(seed):
    rng = np.random.default_rng(seed)
    analysis = analyse(blocks(rng.normal(size=500)) + blocks(1 + rng.normal(size=500), 1))
    assert any("disagree" in warning for warning in analysis.warnings)
    assert analysis.energy.error > 0.35  # 0.5, with a spread of 0.03


def test_frequent_safeguards_are_reported():
    energies = np.random.default_rng(10).normal(size=100)
    rare = analyse(blocks(energies, safeguards={"measurements": 10_000, "energy_clipped": 1}))
    often = analyse(blocks(energies, safeguards={"measurements": 100, "energy_clipped": 1}))
    assert rare.safeguards == {"measurements": 1_000_000, "energy_clipped": 100}
    assert not rare.warnings
    assert "clipped" in often.warnings[0]


@pytest.mark.stochastic
def test_a_control_variate_removes_its_share_of_the_noise(seed):
    rng = np.random.default_rng(seed)
    control = rng.normal(size=4000)
    analysis = analyse(blocks(3 * control + rng.normal(size=4000), controls=control))
    assert 0.85 < analysis.energy.error / np.sqrt(1 / 4000) < 1.5
    assert 0.85 < analysis.raw_energy.error / np.sqrt(10 / 4000) < 1.5
    assert_agrees(analysis.energy.mean, analysis.energy.error, 0)


def analyses_with_a_slow_control(rng, hidden_share):
    """Runs of 200 blocks that remember 5.7. The control leaves white noise, and a share of the slow noise."""
    for _ in range(200):
        slow = correlated(rng, 200, memory=0.7)
        energies = slow + 0.3 * rng.normal(size=200)
        yield analyse(blocks(energies, controls=slow - hidden_share * correlated(rng, 200, memory=0.7)))


@pytest.mark.stochastic
def test_a_series_that_its_controls_whiten_is_reliable_sooner_than_the_raw_one(seed):
    found = list(analyses_with_a_slow_control(np.random.default_rng(seed), hidden_share=0))
    assert np.mean([each.energy.reliable for each in found]) > 0.5
    assert np.mean([each.raw_energy.reliable for each in found]) < 0.3
    assert np.mean([abs(each.energy.mean) < 2 * each.energy.error for each in found]) > 0.9


@pytest.mark.stochastic
def test_slow_noise_that_the_controls_leave_counts_in_full(seed):
    found = analyses_with_a_slow_control(np.random.default_rng(seed), hidden_share=1)
    assert np.mean([each.energy.reliable for each in found]) < 0.35


@pytest.mark.stochastic
def test_a_control_that_is_correlated_with_the_weights_adds_no_bias(seed):
    rng = np.random.default_rng(seed)
    control = rng.uniform(-1, 1, size=20_000)
    # The weighted mean of these energies is 0.1.
    analysis = analyse(blocks(control, weights=1 + 0.3 * control, controls=control))
    assert_agrees(analysis.energy.mean, analysis.energy.error, 0.1)


@pytest.mark.parametrize("energy", [-0.5, -2.8077839575399737])
def test_an_exact_trial_has_no_error(energy):
    analysis = analyse(blocks(np.full(60, energy), controls=np.zeros(60)))
    assert (analysis.energy.mean, analysis.energy.error) == (energy, 0)
    assert analysis.reached(1e-9)


@pytest.mark.parametrize(("count", "stops"), [(80, False), (400, True)])
def test_a_short_run_that_only_just_meets_its_target_goes_on(count, stops):
    analysis = analyse(blocks(np.resize([1.0, -1.0, -1.0, 1.0], count)))
    assert analysis.energy.reliable
    assert analysis.reached(1.05 * analysis.energy.error) == stops
    assert analysis.reached(2 * analysis.energy.error)
