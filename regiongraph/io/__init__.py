"""Files to `Image`; rasters, vectors and pictures out.

`sources` opens any source as a `Raster`, `Scene` chooses its bands and window, and `Decoder` turns
stored values into pixels. A new kind of source needs only a function that gives a `Raster`.
"""
