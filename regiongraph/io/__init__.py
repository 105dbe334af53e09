"""Files to `Image`; rasters, vectors and pictures out."""
