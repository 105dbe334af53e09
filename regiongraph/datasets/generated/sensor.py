"""What a sensor and a file format do to a generated scene."""

import io

import numpy as np
import PIL.Image
import torch
from numpy.random import Generator
from scipy.ndimage import gaussian_filter
from torch.nn import functional as F

from .textures import between


def sensed(random: Generator, pixels: np.ndarray, side: int, width: float) -> np.ndarray:
    """(side, side, 1 to 4) float32, with blur, sharpening and noise. `width` is an object's."""
    x = torch.from_numpy(pixels[..., : random.choice([1, 3, 3, 4, 4])].astype(np.float32))
    x = F.interpolate(x.permute(2, 0, 1)[None], (side, side), mode="bilinear", antialias=True)
    out = gaussian_filter(
        x[0].numpy(), (0, *[between(random, 0.3, 0.6 + min(width / 40, 0.9))] * 2)
    )
    if random.random() < 0.25:
        out += random.uniform(0.3, 1.2) * (out - gaussian_filter(out, (0, 1, 1)))
    noise = random.standard_normal((random.choice([1, len(out)]), side, side), np.float32)
    detail = (out - gaussian_filter(out, (0, *[min(width, 12)] * 2))).std()  # without a slope
    out += np.float32(detail * between(random, 0.007, 0.27)) * noise
    out = out.transpose(1, 2, 0)
    return _compressed(random, out, detail) if random.random() < 0.15 + width / 200 else out


def _compressed(random: Generator, pixels: np.ndarray, detail: float) -> np.ndarray:
    """In 8 bits and as JPEG, whose steps and blocks look like outlines where all else is flat."""
    gain = between(random, 8, 50) / (pixels.std() + 1e-9)
    if gain * detail < 2.5:  # the objects would be lost
        return pixels
    levels = (128 + gain * (pixels - pixels.mean())).round().clip(0, 255).astype(np.uint8)
    if random.random() < 0.8:
        file, colour = io.BytesIO(), levels.shape[-1] > 1
        picture = PIL.Image.fromarray(levels[..., :3] if colour else levels[..., 0])
        picture.save(file, "JPEG", quality=int(random.integers(60, 96)))
        levels = np.atleast_3d(np.asarray(PIL.Image.open(file)))
    return levels.astype(np.float32)
