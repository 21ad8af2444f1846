"""Covers under a budget, against enumeration."""

from fractions import Fraction
from itertools import product

import networkx as nx
import numpy as np
import pytest

import gridsec
from gridsec.search.feasible import FeasibleSet, essential_columns, essential_rows, solve_cover


def feasible_set(prices, budgets):
    prices = np.atleast_2d(np.array(prices, dtype=float))
    return FeasibleSet(np.array([], dtype=int), np.arange(prices.shape[1]), prices, np.atleast_1d(budgets) * 1.0, [])


def random_cover(seed):
    """Prices over up to twelve decades, some free, and a budget that some set meets or just misses."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 12), rng.integers(0, 8)
    prices = [
        np.ones(n),
        10 ** rng.uniform(0, 9, n),
        rng.choice([0, 1, 2, 3, 1e9, 1e9 + 1, 2e9], n),
        10.0 ** rng.integers(-6, 7, n) * (rng.random(n) < 0.9),
    ][seed % 4]
    budget = max(prices[rng.random(n) < 0.5].sum() - rng.choice([0, 0, prices.min(), 1]), 0)
    scores = -rng.integers(0, 100_000, n).astype(float)
    feasible = feasible_set(prices, budget)
    if rng.random() < 0.25:
        feasible = feasible_set([prices, scores], [budget, 0.5 + scores[rng.random(n) < 0.4].sum()])
    cost = [None, scores, rng.integers(-2, 4, n).astype(float)][rng.integers(3)]
    return feasible, rng.random((m, n)) < rng.uniform(0.3, 0.8), rng.integers(0, rng.integers(2, 4), m), cost


def check_against_enumeration(seed):
    feasible, hits, needed, cost = random_cover(seed)
    sets = np.array(list(product([0, 1], repeat=len(feasible.candidates))))
    covers = [np.flatnonzero(x).tolist() for x in sets[np.all(sets @ hits.T >= needed, axis=1)]]
    affordable = [cover for cover in covers if np.all(feasible.room(cover) >= 0)]
    chosen = solve_cover(feasible, hits, needed, cost)
    assert chosen in affordable if affordable else chosen is None, seed
    if affordable and cost is not None:
        assert cost[chosen].sum() == min(cost[cover].sum() for cover in affordable), seed
    return bool(affordable)


def test_covers_with_prices_far_apart_agree_with_enumeration():
    assert 50 < sum(check_against_enumeration(seed) for seed in range(200)) < 190


def test_a_ring_of_five_rows_needs_three_monitors():
    ring = np.eye(5, dtype=bool) | np.roll(np.eye(5, dtype=bool), 1, axis=1)
    assert ring[:, solve_cover(feasible_set(np.ones(5), 3), ring, np.ones(5))].any(axis=1).all()
    assert solve_cover(feasible_set(np.ones(5), 2), ring, np.ones(5)) is None


def test_small_change_beside_a_large_price_is_counted_exactly():
    prices = np.r_[1e9, np.ones(60)]
    chosen = solve_cover(feasible_set(prices, 1e9 + 7), np.eye(1, 61, dtype=bool), np.array([1]), -np.ones(61))
    assert sum(map(Fraction, prices[chosen])) == 10**9 + 7


def test_a_budget_is_not_passed_by_a_billionth():
    placement = gridsec.place_monitors(nx.path_graph(3), cost={0: 1, 1: 1e9, 2: 1e9}, budget=1e9)
    assert placement.cost <= 1e9


def test_decimal_prices_fit_their_sum():
    assert solve_cover(feasible_set([0.1, 0.2], 0.3), np.eye(2, dtype=bool), np.ones(2)) == [0, 1]


def test_one_monitor_needs_no_solver(monkeypatch):
    monkeypatch.delattr("gridsec.search.feasible.solve_binary")
    hits = np.abs(np.arange(20_000) - np.array([[5_000], [5_200]])) <= 100
    assert solve_cover(feasible_set(np.ones(20_000), 1), hits, np.ones(2)) == [5_100]


@pytest.mark.parametrize(("need", "columns"), [(1, [1, 4]), (2, [1, 2, 4])])
def test_dominated_columns_go_but_for_as_many_as_a_row_needs(need, columns):
    hits = np.array([[1, 1, 1, 1, 0], [0, 1, 1, 1, 0], [0, 0, 0, 0, 1]], dtype=bool)
    assert essential_columns(hits, np.full(3, need), np.ones((1, 5)), 4).tolist() == columns


def test_a_wider_row_goes_unless_it_needs_more():
    hits = np.array([[1, 1, 0], [1, 1, 1], [1, 1, 1], [1, 1, 0]], dtype=bool)
    assert essential_rows(hits, np.array([1, 1, 2, 1])).tolist() == [0, 2]
