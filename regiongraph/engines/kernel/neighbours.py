"""For `edge_loop`, each region's hash table from its neighbours to its edges with them.

A bucket is one cache line in `s.slots`: 8 neighbours, then their 8 edges. One vector instruction
searches it, where a loop would mispredict its end. A region has `mark + 1` buckets from `start` on,
and doubles them when one overflows.
"""

from ...utils.jit import step
from ...utils.jit.native import address, first_equal, replace_first
from .state import FULL, State, node

EMPTY = -1
WIDTH = 8


@step
def bucket_of(s: State, u: int, w: int) -> int:
    """The first slot of the bucket in which `u` has or would have the neighbour `w`."""
    return 2 * WIDTH * (node(s, u).start + ((w * 0x9E3779B1 >> 24) & node(s, u).mark))


@step
def slot_of(s: State, u: int, w: int) -> int:
    """The slot of `u` that has `w`, with the edge `WIDTH` further on. -1 if there is none."""
    bucket = bucket_of(s, u, w)
    lane = first_equal(address(s.slots, bucket), w)
    return bucket + lane if lane < WIDTH else -1


@step
def remove(s: State, u: int, w: int) -> None:
    replace_first(address(s.slots, bucket_of(s, u, w)), w, EMPTY)
    node(s, u).size -= 1


@step
def insert(s: State, u: int, w: int, e: int) -> None:
    while not (_put(s, u, w, e) or s.run[0].failed):
        _double(s, u)
    node(s, u).size += 1


@step
def give_buckets(s: State, u: int, count: int) -> bool:
    """Empty ones, whose `count` is a power of two. Without room for them, the run has failed."""
    run = s.run[0]
    if 2 * WIDTH * (run.pool + count) > len(s.slots):
        run.failed = FULL
        return False
    node(s, u).start, node(s, u).mark = run.pool, count - 1
    for slot in range(2 * WIDTH * run.pool, 2 * WIDTH * (run.pool + count)):
        s.slots[slot] = EMPTY
    run.pool += count
    return True


@step
def listed(s: State, u: int) -> int:
    """Write the slots that `u` uses to the start of `s.spare`, and give their number."""
    region, count = node(s, u), 0
    for bucket in range(region.start, region.start + region.mark + 1):
        for lane in range(WIDTH):
            slot = s.spare[count] = 2 * WIDTH * bucket + lane
            count += s.slots[slot] != EMPTY
    return count


@step
def _put(s: State, u: int, w: int, e: int) -> bool:
    bucket = bucket_of(s, u, w)
    lane = replace_first(address(s.slots, bucket), EMPTY, w)
    if lane < WIDTH:
        s.slots[bucket + lane + WIDTH] = e
    return lane < WIDTH


@step
def _double(s: State, u: int) -> None:
    start, count = node(s, u).start, node(s, u).mark + 1
    if give_buckets(s, u, 2 * count):
        for bucket in range(start, start + count):
            for slot in range(2 * WIDTH * bucket, 2 * WIDTH * bucket + WIDTH):
                if s.slots[slot] != EMPTY:
                    _put(s, u, s.slots[slot], s.slots[slot + WIDTH])
