"""Draws tutorial.jpg, in a folder in which the tutorial's first two steps have been run."""

from pathlib import Path

import geopandas
import numpy as np
import PIL.Image
from matplotlib.figure import Figure

import regiongraph as rg

image, samples = rg.read("demo/scene.tif"), geopandas.read_file("demo/cover_samples.gpkg")
made = np.asarray(PIL.Image.open("map.png"))
figure = Figure(figsize=(9, 4.1), layout="constrained")
left, right = figure.subplots(1, 2, width_ratios=[image.valid.shape[1], made.shape[1]])
left.imshow((image.pixels[..., :3] / 2000).clip(0, 1) ** 0.8)
points = ~image.transform @ (samples.geometry.x.to_numpy(), samples.geometry.y.to_numpy())
left.scatter(*points, s=18, color="white", edgecolors="black")
right.imshow(made)
for axes in (left, right):
    axes.set_axis_off()
figure.savefig(Path(__file__).with_name("tutorial.jpg"), dpi=100, pil_kwargs={"quality": 90})
