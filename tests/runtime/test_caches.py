"""The cache for methods keeps a few results, and does not keep its object."""

import weakref

import pytest

from gridsec.runtime.caches import cached_method


class Squares:
    def __init__(self, size):
        self.asked = []
        self.of = cached_method(self._work_out, size)

    def _work_out(self, number):
        self.asked.append(number)
        return number**2


def test_the_least_recently_used_result_goes_first():
    squares = Squares(2)
    assert [squares.of(number) for number in (1, 2, 1, 3, 1, 2)] == [1, 4, 1, 9, 1, 4]
    assert squares.asked == [1, 2, 3, 2]


def test_the_object_is_freed_with_its_last_reference():
    squares = Squares(None)
    cache = squares.of
    cache(2)
    alive = weakref.ref(squares)
    del squares
    assert alive() is None
    with pytest.raises(ReferenceError, match="outlived"):
        cache(3)


def test_a_lambda_is_refused_as_it_may_hold_the_object():
    with pytest.raises(TypeError, match="bound method"):
        cached_method(lambda number: number, 2)
