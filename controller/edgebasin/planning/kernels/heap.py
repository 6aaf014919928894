"""A binary heap in an array of HEAP_ENTRY. Of equal keys the lower item comes first."""

from edgebasin.planning.jit.compiler import inline
from edgebasin.planning.kernels.arrays import Array, Struct


@inline
def _precedes(entry: Struct, key: float, item: int) -> bool:
    return bool((entry.key < key) | ((entry.key == key) & (entry.item < item)))


@inline
def push(heap: Array, size: int, key: float, item: int) -> int:
    """Add an entry and return the new size."""
    hole = size
    while hole > 0 and not _precedes(heap[(hole - 1) >> 1], key, item):
        heap[hole] = heap[(hole - 1) >> 1]
        hole = (hole - 1) >> 1
    heap[hole].key = key
    heap[hole].item = item
    return size + 1


@inline
def pop(heap: Array, size: int) -> int:
    """Remove heap[0] and return the new size."""
    size -= 1
    hole, child = 0, 1
    # The last entry nearly always belongs near a leaf, so go all the way down and let it rise.
    while child < size:
        child += _precedes(heap[child + 1], heap[child].key, heap[child].item)
        heap[hole] = heap[child]
        hole, child = child, 2 * child + 1
    push(heap, hole, heap[size].key, heap[size].item)
    return size
