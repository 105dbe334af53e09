import numpy as np
import pytest
import torch

from regiongraph.datasets.synthetic import farmland
from regiongraph.nn.band_components import band_components

PIXELS = farmland(size=48, fields=9)[0].pixels.astype(float)
VALID = np.ones((48, 48), bool)


@pytest.mark.parametrize("count", [1, 2, 3, 4, 40])
def test_order_gain_offset_and_constant_bands_change_nothing(count):
    random = np.random.default_rng(count)
    pixels = PIXELS @ random.uniform(0, 1, (4, count)) + random.normal(0, 20, (48, 48, count))
    other = pixels * 10.0 ** random.uniform(-6, 6, count) + random.normal(0, 1, count)
    other = np.dstack([other, np.full((48, 48), 7)])[..., random.permutation(count + 1)]
    x = band_components(pixels, VALID)
    assert torch.allclose(band_components(other, VALID), x, atol=1e-4)
    assert (x.flatten(1).std(dim=1) > 1e-3).sum() == min(count, 4)


def test_one_band_is_standardised_and_grey_in_three_bands_is_the_same():
    grey = np.repeat([[10.0, 30.0]] * 48, 24, axis=1)[..., None]
    x = band_components(grey, VALID)
    assert x[:, 0, -1].tolist() == pytest.approx([2 * np.arcsinh(0.5), 0, 0, 0])
    assert torch.allclose(band_components(grey.repeat(3, axis=-1), VALID), x, atol=1e-6)


def test_values_at_the_ends_of_float64():
    x = band_components(PIXELS, VALID)
    assert torch.allclose(band_components(PIXELS * [1e-300, 1e300, 1, 1], VALID), x, atol=1e-4)


def test_invalid_pixels_do_not_count():
    valid, other = VALID.copy(), PIXELS.copy()
    valid[:9], other[:9] = False, np.nan
    assert torch.equal(band_components(other, valid), band_components(PIXELS, valid))
