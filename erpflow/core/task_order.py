"""Choose the order in which dask's threads or workers begin their work, so that little waits in memory."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import dask.local
import dask.order
import numpy as np

BLOCK = "block-"
"""The names of the tasks that read a numbered block of trials begin with this."""


def order_first_tasks(graph: Any, state: Any) -> None:
    """Sort the tasks that are ready at the start. dask takes them from the end of their list.

    Tasks that only cut an array in memory come first. dask may leave them for last, and every chunk
    of signal that needs its piece, such as the marks of its trials, would wait for it. A recording's
    blocks are then read in their own order, because sums over neighbouring blocks wait for each other.
    """

    def only_cuts(key: Any) -> bool:
        inputs = [state["cache"].get(name) for name in state["dependencies"][key]]
        is_cut = "rechunk" in str(key) or "getitem" in str(key)
        return is_cut and bool(inputs) and all(isinstance(each, np.ndarray) for each in inputs)

    ready, places = state["ready"], defaultdict[str, list[int]](list)
    ready.sort(key=only_cuts)
    for place, key in enumerate(ready):
        if isinstance(key, tuple) and str(key[0]).startswith(BLOCK):
            places[key[0]].append(place)
    for own in places.values():
        for place, key in zip(own, sorted((ready[i] for i in own), reverse=True), strict=True):
            ready[place] = key


def cluster_priorities(graph: Mapping[Any, Any], keys: list[Any]) -> Callable[[Any], int]:
    """Return the function that gives each task its priority on a cluster. The highest goes first.

    The tasks that are ready at the start get the order that they have on threads. All other tasks
    go before them, because they use up what has been read.
    """
    order = dask.order.order(graph)
    state = dask.local.start_state_from_dask(graph, sortkey=order.get, keys=set(keys))
    order_first_tasks(graph, state)
    ranks = {key: -rank for rank, key in enumerate(reversed(state["ready"]), 1)}
    return defaultdict(int, ranks).__getitem__
