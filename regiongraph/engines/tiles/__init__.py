"""Scenes of any size, in tiles. docs/tiles.md has the method.

The caller's process plans and writes, and needs no torch: `segment` checks a request, `run` drives
the steps of a `layout` on a `cluster`, and `outputs` streams what they have left in the `store`.

Workers do the rest: `survey` measures a `sample` of the scene, `reading` and `cut` turn a tile into
a `remainder`, `stages` merges it as far as is safe, `steps` does that for tiles and their joins,
and `shapes` traces the polygons. `segmenting` ties those to one request.
"""
