"""Models from the paper's experiment, against the equations that made the data."""

import random
import tracemalloc

import numpy as np
import pytest
import sympy as sp

import koopsym as ks
from koopsym.systems.reference import REFERENCES, duffing_chain

x, y, z = sp.symbols("x y z")


def papers_data(name, **keywords):
    case = REFERENCES[name]
    return case.system, ks.sample(case.system, case.box, dt=case.dt, **keywords)


def field_error(model, plant, data):
    true = plant.rhs(data.x, data.u)
    return np.linalg.norm(model.rhs(data.x, data.u) - true) / np.linalg.norm(true)


@pytest.mark.parametrize("name", ["van-der-pol", "lorenz", "rigid-body"])
def test_the_papers_polynomial_plants_come_back_exactly(name):
    plant, data = papers_data(name)
    model = ks.identify(data)
    assert (model.F, model.G, model.fit, model.confidence_sets) == (plant.F.expand(), plant.G, "exact", ())


def test_the_pendulum_is_approximated_and_says_so():
    plant, data = papers_data("pendulum")
    model = ks.identify(data)
    assert model.fit == "approximate" and field_error(model, plant, data) < 1e-3


def test_a_sine_on_a_small_range_is_not_taken_for_a_polynomial():
    plant = REFERENCES["pendulum"].system
    assert ks.identify(ks.sample(plant, [(-0.1, 0.1)] * 2, dt=0.01, samples=1000)).fit == "approximate"


@pytest.mark.parametrize("seed", range(12))
def test_random_polynomial_plants_come_back_exactly(seed):
    generator = random.Random(seed)
    states = (x, y, z)[: generator.randint(1, 3)]
    terms = sorted(sp.itermonomials(states, 3, 1), key=sp.default_sort_key)

    def number():
        return sp.Rational(generator.choice([-1, 1]) * generator.randint(1, 12), generator.randint(1, 7))

    F = [sum(number() * term for term in generator.sample(terms, 3)) for _ in states]
    G = [[number(), number() * generator.choice(states)] for _ in states]
    plant = ks.System(states, F, G)
    model = ks.identify(ks.sample(plant, [(-1, 1)] * len(states), dt=0.005, samples=500, seed=seed))
    assert (model.F, model.G) == (plant.F, plant.G)


def test_more_inputs_than_held_out_blocks_do_not_mislead_the_choice_of_degrees():
    plant = duffing_chain(8)
    model = ks.identify(ks.sample(plant, [(-2, 2)] * 16, dt=0.01))
    assert (plant.F.expand(), plant.G) == (model.F, model.G)


def test_a_degree_that_is_too_large_to_try_is_named():
    states = sp.symbols("x:17")
    plant = ks.System(states, [-(state**3) - state for state in states])
    model = ks.identify(ks.sample(plant, [(-1, 1)] * 17, dt=0.01, samples=3000))
    assert "degree 3 has 1,140 terms" in str(model)


def test_states_that_differ_in_scale_by_ten_thousand():
    plant = ks.System([x, y], [10**4 * y, -x / 10**4 - y * x**2 / 10**4], [0, sp.Rational(1, 100)])
    model = ks.identify(ks.sample(plant, [(-200, 200), (-0.02, 0.02)], dt=0.01, samples=1000))
    assert (model.F, model.G) == (plant.F, plant.G)


def test_noise_on_both_ends_does_not_bias_the_fit():
    # Regressing on x alone would add -sigma**2 / (dt var x) = -1.2 to the rate.
    plant = ks.System([x], [-x], [1])
    model = ks.identify(ks.sample(plant, [(-1, 1)], dt=0.001, samples=200_000, noise=0.02))
    (bar,) = (bar for bar in model.error_bars if bar.term == "x")
    assert model.fit == "noisy" and bar.error < 0.1 and abs(bar.value + 1) < 3 * bar.error


def test_error_bars_match_the_scatter_over_experiments():
    plant, scores = ks.System([x, y], [y, -x - y], [0, 1]), []
    truth = {("x", "y"): 1, ("y", "x"): -1, ("y", "y"): -1, ("y", "u"): 1}
    for seed in range(25):
        model = ks.identify(ks.sample(plant, [(-2, 2)] * 2, dt=0.05, samples=300, noise=0.003, seed=seed))
        scores += [(bar.value - truth.get((bar.state, bar.term), 0)) / bar.error for bar in model.error_bars]
    assert 0.75 < np.sqrt(np.mean(np.square(scores))) < 1.35


@pytest.mark.parametrize("seed", range(5))
def test_the_confidence_sets_hold_the_true_coefficients(seed):
    plant, data = papers_data("van-der-pol", samples=500, noise=0.002, seed=seed)
    model = ks.identify(data)
    assert len(model.confidence_sets) == 2
    for box in model.confidence_sets:
        radii = {(each.row, each.term(model.states, model.inputs)): each.radius for each in box.coefficients}
        for row, miss in enumerate((plant.dynamics - model.dynamics).expand()):
            assert all(
                abs(size) <= radii.get((row, term), 0) for term, size in miss.as_coefficients_dict().items()
            )
        assert max(radii.values()) < 0.5 and "leaves out" in box.excludes


def test_memory_mapped_pairs_are_fitted_without_a_copy(tmp_path):
    peaks = []
    for count in (100_000, 800_000):
        pairs = np.lib.format.open_memmap(tmp_path / f"{count}.npy", "w+", float, (3, count))
        pairs[:2] = np.random.default_rng(0).uniform(-1, 1, (2, count))
        pairs[2] = pairs[1] + (pairs[0] - pairs[1]) * np.exp(-0.1)
        ks.identify(ks.Snapshots(*pairs[[0, 2, 1], :100], 0.1))  # imports are not working memory
        tracemalloc.start()
        model = ks.identify(ks.Snapshots(pairs[0], pairs[2], pairs[1], 0.1))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert model.dynamics[0] == model.inputs[0] - model.states[0]
    assert peaks[1] < 1.2 * peaks[0]


@pytest.mark.parametrize("method", ["refined", "edmd", "paper"])
def test_a_stored_model_comes_back_whole(method, tmp_path):
    plant = ks.System(["lambda", "angle (rad)"], ["angle (rad)", "-lambda"], [0, 1], inputs=["E"])
    model = ks.identify(ks.sample(plant, [(-1, 1)] * 2, dt=0.05, samples=300, noise=1e-3), method=method)
    model.save(tmp_path / "model.json")
    again = ks.load_model(tmp_path / "model.json")
    assert (again.dynamics, again.diagnostics) == (model.dynamics, model.diagnostics)
    assert again.to_record() == model.to_record()


@pytest.mark.parametrize(
    ("keywords", "error", "cause"),
    [
        ({"degree": 0}, ks.InputError, "at least 1"),
        ({"degree": 21}, ks.LimitError, "limit of 20"),
        ({"degree": 12}, ks.LimitError, "GB.*lower the degree"),
        ({"degree": 5}, ks.InputError, "too few samples"),
        ({"method": "sindy"}, ks.InputError, "refined"),
        ({"executor": 4}, ks.InputError, "Executor"),
    ],
)
def test_bad_requests_are_named(keywords, error, cause):
    with pytest.raises(error, match=cause):
        ks.identify(papers_data("rigid-body", samples=50)[1], **keywords)
