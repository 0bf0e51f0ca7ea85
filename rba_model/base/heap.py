"""A binary heap for kernels, which compiles far sooner than a sort and may stop early.

`heap` holds items in its first `size` places, with the item of the greatest of the `keys` on top.
"""

from __future__ import annotations

from .arrays import Floats, Ints
from .jit import helper, subroutine


@subroutine
def sink(heap: Ints, size: int, place: int, keys: Floats) -> None:
    """Restore the heap, where only the item in this place may be too high."""
    item = heap[place]
    while 2 * place + 1 < size:
        child = 2 * place + 1
        if child + 1 < size and keys[heap[child + 1]] > keys[heap[child]]:
            child += 1
        if keys[heap[child]] <= keys[item]:
            break
        heap[place] = heap[child]
        place = child
    heap[place] = item


@helper
def push(heap: Ints, size: int, item: int, keys: Floats) -> None:
    """Add an item. The heap then has one place more."""
    place = size
    while place > 0 and keys[heap[(place - 1) // 2]] < keys[item]:
        heap[place] = heap[(place - 1) // 2]
        place = (place - 1) // 2
    heap[place] = item


@helper
def heapify(heap: Ints, size: int, keys: Floats) -> None:
    for place in range(size // 2 - 1, -1, -1):
        sink(heap, size, place, keys)


@helper
def pop(heap: Ints, size: int, keys: Floats) -> int:
    """Take the top item off. The heap then has one place fewer."""
    top: int = heap[0]
    heap[0] = heap[size - 1]
    sink(heap, size - 1, 0, keys)
    return top
