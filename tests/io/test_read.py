import numpy as np
import pytest
import rasterio
import torch
from rasterio.enums import ColorInterp

import regiongraph as rg
from regiongraph.io.atomic import atomic
from tests.helpers import UTM, noise, write_tiff


@pytest.mark.parametrize(
    "dtype", ["uint8", "int8", "int16", "uint32", "int64", "float32", "float64"]
)
def test_values_and_place_stay_as_they_are(dtype, tmp_path):
    pixels = (noise(0, (5, 7, 6)) / 2).astype(dtype)
    image = rg.read(write_tiff(tmp_path / "a.tif", pixels))
    assert (image.pixels.dtype, image.pixels.tolist()) == (pixels.dtype, pixels.tolist())
    assert (image.crs.to_epsg(), image.transform, image.valid.all()) == (
        32632,
        UTM["transform"],
        True,
    )


@pytest.mark.parametrize(
    ("nodata", "valid"), [(0, [0, 1, 1]), (-9999, [0, 0, 1]), (np.nan, [0, 0, 1])]
)
def test_nodata_in_all_bands_and_in_some(nodata, valid, tmp_path):
    pixels = np.array([[[nodata, nodata], [nodata, 5], [5, 5]]], np.float32)
    assert rg.read(write_tiff(tmp_path / "a.tif", pixels, nodata=nodata)).valid.tolist() == [valid]


def test_alpha_is_a_mask_but_near_infrared_tagged_as_alpha_is_a_band(tmp_path):
    pixels = noise(0, (8, 8, 4)).astype(np.uint8)
    with rasterio.open(write_tiff(tmp_path / "nir.tif", pixels)) as file:
        assert file.colorinterp[3] == ColorInterp.alpha
    assert rg.read(tmp_path / "nir.tif").pixels.shape == (8, 8, 4)
    pixels[..., 3] = 255 * np.eye(8)
    image = rg.read(write_tiff(tmp_path / "alpha.tif", pixels))
    assert (image.pixels.shape, image.valid.tolist()) == ((8, 8, 3), np.eye(8).tolist())


def test_a_mask_and_a_palette(tmp_path):
    with rasterio.open(write_tiff(tmp_path / "a.tif", np.uint8([[0, 1, 1]])), "r+") as file:
        file.write_colormap(1, {0: (9, 8, 7), 1: (1, 2, 3)})
        file.write_mask(np.array([[True, True, False]]))
    image = rg.read(tmp_path / "a.tif")
    assert image.pixels[image.valid].tolist() == [[9, 8, 7], [1, 2, 3]]


def test_arrays_tensors_and_masks():
    pixels = noise(0, (4, 5, 3))
    tensor = torch.tensor(pixels).permute(2, 0, 1)
    for image in (rg.read(tensor), rg.read(tensor.numpy(), channel_axis=0)):
        assert (image.pixels == pixels).all()
    masked = np.ma.masked_equal([[1, 2, np.inf, 4]], 2)
    assert rg.read(masked, mask=[[1, 1, 1, 0]]).valid.tolist() == [[True, False, False, False]]


def test_bad_input(tmp_path):
    (tmp_path / "text.tif").write_text("not an image")
    for source, options, error, message in [
        (tmp_path / "none.tif", {}, FileNotFoundError, "does not exist"),
        (tmp_path / "text.tif", {}, ValueError, "cannot read"),
        (np.zeros(4), {}, ValueError, r"got shape \(4,\)"),
        (np.zeros((2, 2)), {"mask": [[True]]}, ValueError, "mask is 1x1.*image is 2x2"),
    ]:
        with pytest.raises(error, match=message):
            rg.read(source, **options)


def test_labels_on_another_grid_are_refused(tmp_path):
    image = write_tiff(tmp_path / "image.tif", np.ones((4, 4)))
    shifted = UTM["transform"] @ rasterio.Affine.translation(1, 0)
    with pytest.raises(ValueError, match=r"500002.*500000"):
        rg.build(image, write_tiff(tmp_path / "ids.tif", np.ones((4, 4)), transform=shifted))


def test_an_interrupted_write_leaves_the_older_file_and_nothing_else(tmp_path):
    (tmp_path / "a").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic(tmp_path / "a") as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("a", "old")]
