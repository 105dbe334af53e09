"""Take a GeoTIFF to simplified polygons at three nested levels, as the layers of a GeoPackage.

Give it the image, and the file to write.
"""

import sys

import geopandas

import regiongraph as rg

scene, output = sys.argv[1:]

tree = rg.merge(rg.build(rg.read(scene)))  # every merge, so each level is only a cut
middle = rg.auto_level(tree)
levels = [tree.cut(regions=count) for count in (4 * middle, middle, max(middle // 4, 1))]
rg.write(levels, output, simplify=1.5)  # in pixels; neighbours keep a common border

# Each polygon has its features, and as `parent` the region that holds it in the next layer.
for number in (1, 2, 3):
    layer = geopandas.read_file(output, layer=f"level_{number}")
    print(f"level_{number}: {len(layer):,} polygons, {layer.count_coordinates().sum():,} vertices")
