"""The compiled loop behind the "greedy" and "mutual" schedules, for any criterion.

Every region knows its cheapest border, and a heap holds the borders that are cheapest for both
their regions. "greedy" takes the heap's first, which is the cheapest of all; "mutual" takes the
whole heap. Then only the merged regions and their neighbours are looked at again.

`state` lays out the memory, `loop` drives the rest: `join` merges two regions, `rescore` calls
the criterion, `settle` finds cheapest borders, and `hubs` keeps large regions cheap, and `waiting`
serves the tiles of a larger scene.
"""
