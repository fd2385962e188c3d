"""Large arrays share memory only when the earlier one, and every view of it, is gone."""

import pickle
import weakref

import numpy as np

from erpflow.core import buffers
from erpflow.core.buffers import large_empty, reusing_memory

SHAPE = (4, 2**18)


def buffer_of(array):
    return array.base.base.obj


def test_memory_is_used_again_only_after_the_last_view_is_gone():
    with reusing_memory():
        first = large_empty(*SHAPE)
        buffer, view = buffer_of(first), first[1:, ::2].T[5:]
        del first
        second = large_empty(*SHAPE)
        assert not np.shares_memory(second, view)
        del view
        assert buffer_of(large_empty(*SHAPE)) is buffer


def test_a_small_array_does_not_hold_a_much_larger_buffer():
    with reusing_memory():
        large = weakref.ref(buffer_of(large_empty(2, *SHAPE)))
        small = large_empty(*SHAPE)
        assert large() is None
        assert buffer_of(small).size < 1.25 * small.size


def test_unused_memory_is_freed_when_it_is_too_small_and_at_the_end():
    with reusing_memory():
        small = weakref.ref(buffer_of(large_empty(*SHAPE)))
        assert small() is not None
        result, unused = large_empty(2, *SHAPE), weakref.ref(buffer_of(large_empty(*SHAPE)))
        assert small() is None
        result[:] = 3
    assert unused() is None
    assert (pickle.loads(pickle.dumps(result)) == 3).all()
    outliving = weakref.ref(buffer_of(result))
    del result
    assert outliving() is None
    assert large_empty(*SHAPE).flags.owndata


def test_a_worker_keeps_unused_memory_until_it_is_asked_to_free_it(monkeypatch):
    monkeypatch.setattr(buffers, "_pools", [])
    buffers.start_reusing_memory()
    result, unused = large_empty(*SHAPE), weakref.ref(buffer_of(large_empty(*SHAPE)))
    result[:] = 3
    assert buffer_of(large_empty(*SHAPE)) is unused()
    buffers.free_unused_memory()
    assert unused() is None
    assert (result == 3).all()


def test_large_and_small_arrays_in_turn_both_reuse_their_memory():
    with reusing_memory():
        large = weakref.ref(buffer_of(large_empty(4, *SHAPE)))
        small = weakref.ref(buffer_of(large_empty(*SHAPE)))
        assert buffer_of(large_empty(4, *SHAPE)) is large()
        assert buffer_of(large_empty(*SHAPE)) is small()
