import numpy as np
import PIL.Image
import pytest
import rasterio
import torch
from rasterio.enums import ColorInterp

import regiongraph as rg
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


def test_scale_and_offset_give_physical_values_and_nodata_is_a_stored_one(tmp_path):
    tags = {"scales": (0.0001, 2), "offsets": (1000, -1)}
    path = write_tiff(tmp_path / "a.tif", np.int16([[[1, -3], [7, 7]]]), tags=tags, nodata=7)
    image = rg.read(path)
    assert image.pixels[image.valid].tolist() == [[1000.0001, -7]]


def test_complex_values_give_their_amplitude_and_only_zero_is_nodata(tmp_path):
    values = np.complex64([[3 + 4j, 2j, 0]])
    image = rg.read(write_tiff(tmp_path / "a.tif", values, nodata=0))
    assert image.pixels[image.valid].tolist() == [[5], [2]]
    assert rg.read(values).pixels.ravel().tolist() == [5, 2, 0]


def test_one_bit_is_one_band(tmp_path):
    image = rg.read(write_tiff(tmp_path / "a.tif", np.uint8([[0, 1]]), nbits=1))
    assert image.pixels.tolist() == [[[0], [255]]]


def test_a_nodata_tag_that_rounds_the_lowest_float(tmp_path):
    pixels = np.float32([[np.finfo(np.float32).min, 1, np.inf]])
    path = write_tiff(tmp_path / "a.img", pixels, "ENVI", nodata=-3.40282e38)
    assert rg.read(path).valid.tolist() == [[False, True, False]]


def test_given_nodata_adds_to_the_tag_and_off_drops_it(tmp_path):
    path = write_tiff(tmp_path / "a.tif", np.int16([[0, -9999, 5]]), nodata=-9999)
    assert rg.read(path, nodata=0).valid.tolist() == [[False, False, True]]
    assert rg.read(path, nodata="off").valid.all()


@pytest.mark.parametrize(("fill", "dtype"), [(0, "uint16"), (255, "uint8"), (-9999, "float32")])
def test_an_untagged_collar_gets_a_hint(fill, dtype, tmp_path):
    pixels = noise(0, (40, 40, 3)).astype(dtype)
    pixels[:10] = fill
    path = write_tiff(tmp_path / "a.tif", pixels)
    with pytest.warns(UserWarning, match=f"25.0% .* `nodata={fill}`,"):
        assert rg.read(path).valid.all()
    assert rg.read(path, nodata=fill).valid.sum() == 1200
    assert rg.read(path, nodata="off").valid.all()


def test_black_inside_an_image_a_map_of_ids_and_a_white_sky_get_no_hint(tmp_path):
    pixels = noise(0, (40, 40, 3)).astype(np.uint8)
    pixels[5:30, 5:30] = 0
    assert rg.read(write_tiff(tmp_path / "lake.tif", pixels)).valid.all()
    ids = np.arange(16, dtype=np.uint8).reshape(4, 4).repeat(30, 0).repeat(30, 1)
    assert rg.read(write_tiff(tmp_path / "ids.tif", ids)).valid.all()
    pixels[:10] = 255
    PIL.Image.fromarray(pixels).save(tmp_path / "photo.png")
    assert rg.read(tmp_path / "photo.png").valid.all()


def test_a_feathered_alpha_is_a_mask_in_every_window_unless_it_is_chosen(tmp_path):
    pixels = noise(0, (10, 10, 4)).astype(np.uint8)
    pixels[..., 3] = [0, 40, 90, 140, 255, 255, 255, 255, 255, 255]
    path = write_tiff(tmp_path / "a.tif", pixels)
    soft = rg.read(path, window=(0, 0, 3, 1))
    assert (soft.pixels.shape, soft.valid.tolist()) == ((1, 3, 3), [[False, True, True]])
    assert rg.read(path, bands=[1]).valid.sum() == 90
    chosen = rg.read(path, bands=[1, 2, 3, 4])
    assert (chosen.pixels.tolist(), chosen.valid.all()) == (pixels.tolist(), True)


def test_near_infrared_that_is_mostly_dark_water_stays_a_band(tmp_path):
    pixels = noise(0, (20, 20, 4)).astype(np.uint8)
    pixels[1:, :, 3] = 0
    image = rg.read(write_tiff(tmp_path / "a.tif", pixels))
    assert (image.pixels.shape[-1], image.valid.all()) == (4, True)


def test_a_transparent_colour_hides_only_itself(tmp_path):
    pixels = np.uint8([[[10, 20, 30], [10, 20, 99]]])
    PIL.Image.fromarray(pixels).save(tmp_path / "a.png", transparency=(10, 20, 30))
    with PIL.Image.open(tmp_path / "a.png") as picture:
        for source in (tmp_path / "a.png", picture):
            assert rg.read(source).valid.tolist() == [[False, True]]


@pytest.mark.parametrize(
    "shape", [(3, 32, 40), (4, 8, 8), (13, 20, 20), (1, 64, 64), (103, 300, 220)]
)
def test_bands_at_the_wrong_end_are_caught(shape):
    array = np.zeros(shape, np.uint8)
    with pytest.raises(ValueError, match="channel_axis=0"):
        rg.read(array)
    with pytest.raises(ValueError, match="channel_axis=-1"):
        rg.build(torch.from_numpy(array).permute(1, 2, 0))
    assert rg.read(array, channel_axis=0).pixels.shape == (*shape[1:], shape[0])
    assert rg.read(array, channel_axis=-1).pixels.shape == shape


@pytest.mark.parametrize("shape", [(4, 4, 8), (10, 10, 204), (83, 86, 204), (1, 500, 3)])
def test_many_bands_at_the_right_end_pass(shape):
    assert rg.read(noise(0, shape)).pixels.shape == shape


def test_the_values_of_a_real_cube_tell_its_band_axis(data):
    cube = rg.read(data / "multispectral" / "SalinasA_corrected.mat").pixels
    assert cube.shape == (83, 86, 204)
    with pytest.raises(ValueError, match="channel_axis=0"):
        rg.read(cube.transpose(2, 0, 1)[:100])


@pytest.mark.parametrize("dtype", ["?", "u1", ">i2", "f2", "f4", "c8"])
@pytest.mark.parametrize("shape", [(5, 6), (5, 6, 3)])
def test_small_arrays_are_read_like_any_other(dtype, shape):
    array = np.arange(np.prod(shape)).reshape(shape).astype(dtype)
    if array.dtype.kind == "f":
        array[0, 0] = np.nan
    tensors = [torch.from_numpy(np.atleast_3d(array)).movedim(2, 0)] if dtype[0] != ">" else []
    for source in (array, *tensors):
        np.testing.assert_equal(vars(rg.read(source)), vars(rg.read(source, window=(0, 0, 6, 5))))
