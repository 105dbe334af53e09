"""The compiled loop behind the "greedy" and "mutual" schedules, for any criterion.

Every region knows its cheapest edge, and a heap holds the edges that are cheapest for both their
regions. "greedy" takes the heap's first, which is the cheapest of all; "mutual" takes the whole
heap. Then only the merged regions and their neighbours are looked at again.

`state` lays out the memory, and `loop` drives the rest: `join` merges two regions, `rescore` calls
the criterion, `settle` finds the cheapest edges, `hubs` keeps high-degree regions fast, and
`waiting` handles the frozen regions of tiled mode. `load` fills the state from a graph, and `block`
cuts a part out of one. `edge_loop`, with `neighbours`, is a faster loop for linkages.
"""
