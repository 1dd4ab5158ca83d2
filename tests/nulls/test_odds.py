"""The fit of the odds, and draws by them, against a list of every choice of the cases."""

from collections import Counter
from itertools import combinations, product

import numpy as np
import pytest
from scipy.optimize import minimize

from gpu_scan.nulls import odds
from gpu_scan.nulls.odds import CaseOdds, draw_cases
from tests.support.helpers import binomial_bounds
from tests.support.matrices import noise

STRATA = np.array([0, 1, 0, 0, 1, 2, 0, 1, 0, 3, 3])
IS_CASE = np.array([1, 1, 0, 1, 0, 1, 0, 0, 0, 0, 1], bool)
TERMS = noise((11, 2)) + IS_CASE[:, None] / 2


def every_choice(log_odds):
    each = [
        combinations(np.flatnonzero(s == STRATA).tolist(), IS_CASE[s == STRATA].sum())
        for s in range(4)
    ]
    choices = [tuple(sorted(sum(parts, ()))) for parts in product(*each)]
    weights = np.exp([log_odds[list(choice)].sum() for choice in choices])
    return dict(zip(choices, weights / weights.sum(), strict=True))


def test_the_fit_is_the_summit_of_the_conditional_likelihood():
    def cost(coefficients):
        chance = every_choice(TERMS @ coefficients)[tuple(np.flatnonzero(IS_CASE))]
        return coefficients @ coefficients / (2 * odds._PRIOR_SPREAD**2) - np.log(chance)

    best = minimize(cost, np.zeros(2), tol=1e-10).x
    fitted = CaseOdds.fitted(IS_CASE, STRATA, TERMS)
    np.testing.assert_allclose(np.log(fitted.odds), TERMS @ best, atol=1e-4)


def test_each_choice_is_drawn_in_proportion_to_its_odds():
    model, count = CaseOdds.fitted(IS_CASE, STRATA, TERMS), 40_000
    chances = every_choice(np.log(model.odds))
    drawn = draw_cases(np, model.tables(), IS_CASE.sum(), np.arange(count), (1, 2))
    seen = Counter(map(tuple, drawn.tolist()))
    assert seen.keys() <= chances.keys()
    for choice, chance in chances.items():
        low, high = binomial_bounds(count, chance, 1e-3 / len(chances))
        assert low <= seen[choice] <= high
    expected = [sum(p for choice, p in chances.items() if i in choice) for i in range(11)]
    np.testing.assert_allclose(model.chances, expected)


@pytest.mark.parametrize("gap", [0, 3, 1000])
def test_a_large_study_keeps_its_number_of_cases_even_if_the_groups_separate(gap):
    is_case = np.arange(1500) < 600
    term = noise((1500, 1)) + gap * is_case[:, None]
    model = CaseOdds.fitted(is_case, np.zeros(1500, int), (term - term.mean()) / term.std())
    drawn = draw_cases(np, model.tables(), 600, np.arange(20), (1, 2))
    assert len(model.strata) == 2 and drawn.max() < 1500 and (np.diff(drawn) > 0).all()
    assert np.mean((drawn >= 600).sum(axis=1)) == pytest.approx(model.cases_replaced, abs=10)
