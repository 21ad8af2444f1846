"""A cache for an object's method that does not keep the object alive.

``self.x = lru_cache(8)(self._x)`` puts the object into a reference cycle, so only the garbage collector can free it.
The collector counts objects and not bytes, and may leave large factorisations in memory for a long time.
"""

import weakref
from collections.abc import Callable
from functools import lru_cache
from types import MethodType
from typing import Any, ParamSpec, TypeVar, cast

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def cached_method(method: Callable[Arguments, Result], size: int | None) -> Callable[Arguments, Result]:
    """Return the method with a cache of its results, for its own object to store as an attribute.

    The cache refers to the object weakly, so whoever calls it must hold the object too. For the same reason, an object
    that is copied or pickled must make its caches anew. A result that refers to the object would close a cycle again.

    Parameters
    ----------
    method
        A bound method, whose arguments are hashable.
    size
        How many results are kept. The least recently used one goes first. None keeps them all.

    Examples
    --------
    >>> from gridsec.runtime.caches import cached_method
    >>> class Squares:
    ...     def __init__(self):
    ...         self.of = cached_method(self._work_out, 8)
    ...
    ...     def _work_out(self, number):
    ...         print("working")
    ...         return number**2
    >>> squares = Squares()
    >>> squares.of(3) + squares.of(3)
    working
    18
    """
    if not isinstance(method, MethodType):
        raise TypeError(f"cached_method needs a bound method, and got {method!r}")
    owner_if_alive = weakref.ref(method.__self__)
    function = method.__func__

    @lru_cache(size)
    def cached(*args: Any, **kwargs: Any) -> Any:
        owner = owner_if_alive()
        if owner is None:
            raise ReferenceError(f"the cache of {function.__qualname__} has outlived its object")
        return function(owner, *args, **kwargs)

    return cast(Callable[Arguments, Result], cached)
