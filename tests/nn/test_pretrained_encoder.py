"""Finding and loading SAM 2 and DINOv2, and their feature maps."""

import json
import shutil

import huggingface_hub
import numpy as np
import pytest
import torch
import transformers
from rasterio.enums import ColorInterp
from safetensors.torch import load_file, save_file
from skimage.data import astronaut
from torch.nn import functional as F

import regiongraph as rg
from regiongraph.io.writers.preview import stretch
from regiongraph.nn import encoder_files
from regiongraph.nn.encoder_maps import feature_map, picture_of
from regiongraph.nn.pretrained_encoder import Geometry, load_encoder
from tests.encoders import FROM_HUB, write_tiny
from tests.helpers import noise, write_tiff

PHOTO = astronaut()[::8, ::8]


def own_map(network, pixel_values):
    """By the calls that the transformers library documents."""
    with torch.no_grad():
        if isinstance(network, transformers.Sam2Model):
            return network.vision_encoder(pixel_values).fpn_hidden_states[-1][0]
        first = 1 + getattr(network.config, "num_register_tokens", 0)
        tokens = network(pixel_values).last_hidden_state[0, first:]
    return tokens.T.unflatten(1, (pixel_values.size(2) // 14, -1))


@pytest.mark.parametrize("kind", ["sam2", "dinov2", "registers"])
def test_the_map_is_that_of_transformers(kind, tmp_path, full_precision, capfd):
    colours = dict(image_mean=[0.2, 0.5, 0.7], image_std=[0.1, 0.3, 0.5])
    network = write_tiny(kind, tmp_path)
    processor = transformers.AutoImageProcessor.from_pretrained(_processor(tmp_path, kind, colours))
    expected = own_map(network, processor(PHOTO, return_tensors="pt").pixel_values)
    capfd.readouterr()
    state = torch.get_rng_state()
    features = feature_map(load_encoder(tmp_path, "encoder"), picture_of(rg.read(PHOTO)))
    assert features.shape == expected.shape
    # The processors round the resized image to bytes, and we do not.
    assert (features - expected).norm() < 0.02 * expected.norm()
    assert capfd.readouterr() == ("", "") and torch.equal(state, torch.get_rng_state())


def _processor(folder, kind, colours):
    side = 128 if kind == "sam2" else 112
    name = "Sam2ImageProcessorFast" if kind == "sam2" else "BitImageProcessor"
    settings = dict(size=dict(height=side, width=side), do_center_crop=False, **colours)
    (folder / encoder_files.PROCESSOR).write_text(
        json.dumps(settings | dict(image_processor_type=name))
    )
    return folder


@pytest.mark.parametrize("name, side, scale", [("sam2", 256, 8 / 16), ("dinov2", 224, 8 / 14)])
def test_the_published_models(name, side, scale, full_precision, monkeypatch):
    """At the scale that resizes nothing."""
    monkeypatch.setattr(encoder_files, "from_hub", FROM_HUB)
    try:
        folder = encoder_files.folder_of(name, "encoder")
    except ConnectionError as error:
        pytest.skip(str(error))
    kind = transformers.Sam2Model if name == "sam2" else transformers.Dinov2Model
    network, photo = kind.from_pretrained(folder, use_kernels=False), astronaut()[:side, :side]
    processor = transformers.AutoImageProcessor.from_pretrained(
        folder, size=dict(height=side, width=side), do_center_crop=False
    )
    expected = own_map(network, processor(photo, return_tensors="pt").pixel_values)
    features = feature_map(load_encoder(name, "encoder"), picture_of(rg.read(photo)), scale)
    torch.testing.assert_close(features, expected, rtol=1e-3, atol=1e-3)


class Averaging:
    """An encoder without context, whose map is the same in any windows."""

    channels, mean, geometry = 3, torch.zeros(1), Geometry(8, 12, 2, "bilinear")

    def __init__(self, drift=0):
        self.seen, self.drift = [], drift

    def __call__(self, picture):
        self.seen += picture.shape[1:]
        return F.avg_pool2d(picture, 8) + self.drift * (len(self.seen) // 2 - 1)


@pytest.mark.parametrize("shape", [(16, 16), (96, 112), (16, 1008), (400, 208)])
def test_windows_cover_the_image_and_stay_within_the_trained_size(shape):
    encoder, picture = Averaging(), torch.rand(3, *shape)
    torch.testing.assert_close(feature_map(encoder, picture), F.avg_pool2d(picture, 8))
    assert max(encoder.seen) <= 96 and not any(side % 16 for side in encoder.seen)


def test_two_windows_fade_into_each_other():
    row = feature_map(Averaging(drift=1), torch.zeros(3, 16, 144))[0, 0]
    assert (row[0], row[-1]) == (0, 1) and row.diff().min() >= 0 and row.diff().max() < 0.2


@pytest.mark.parametrize("name", ["sam2", "dinov2"])
@pytest.mark.parametrize("shape", [(1, 1), (3, 530), (75, 41)])
def test_any_size(name, shape):
    features = feature_map(load_encoder(name, "encoder"), torch.rand(3, *shape))
    assert features.isfinite().all()
    assert features.shape[1:] == pytest.approx(np.divide(shape, 8), abs=2)


def picture(image, white=None, **options):
    return picture_of(rg.read(image, **options), white).permute(1, 2, 0).numpy()


def test_a_photo_stays_as_it_is(tmp_path):
    dark = PHOTO // 2
    for image in (dark, np.float32(dark / 255)):
        np.testing.assert_allclose(picture(image), dark / 255, atol=1e-6)
    np.testing.assert_allclose(picture(dark[..., 0]), dark[..., [0, 0, 0]] / 255, atol=1e-6)
    np.testing.assert_allclose(picture(dark * np.uint16(4), 1020), dark / 255, atol=1e-6)
    colours = [ColorInterp[name] for name in ("undefined", "blue", "green", "red")]
    bands = np.dstack([PHOTO[..., 0], dark[..., ::-1]])
    path = write_tiff(tmp_path / "a.tif", bands, tags=dict(colorinterp=colours))
    np.testing.assert_allclose(picture(path, nodata="off"), dark / 255, atol=1e-6)


@pytest.mark.parametrize("bands, shown", [(1, [0, 0, 0]), (2, [0, 1, 1]), (8, [0, 1, 2])])
def test_other_images_are_stretched_whatever_their_unit(bands, shown):
    counts = (noise(0, (20, 20, bands)) * 9 + 300).astype(np.uint16)
    expected = stretch(counts[..., shown].reshape(-1, 3), False).reshape(20, 20, 3) / 255
    for image in (counts, counts / 10_000, counts - 5000.0):
        np.testing.assert_allclose(picture(image), expected, atol=1.01 / 255)


def test_nodata_has_no_effect_and_makes_no_edge():
    heights = noise(0, (20, 20))
    padded = picture(np.pad(heights, (0, 9), constant_values=-9999), nodata=-9999)
    assert np.array_equal(padded, np.pad(picture(heights), [(0, 9), (0, 9), (0, 0)], "edge"))
    assert not picture(heights * np.nan).any()


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(encoder_files.folder_of("dinov2", "encoder"), tmp_path / "copy")


def configure(folder, **members):
    path = folder / "config.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | members))


def test_neither_pickles_nor_code_are_loaded(folder):
    expected = load_encoder(folder, "encoder").checksum
    (folder / "own.py").write_text("raise SystemExit")
    configure(folder, auto_map={"AutoModel": "own.Model"}, transformers_weights="adapter_model.bin")
    assert load_encoder(folder, "encoder").checksum == expected
    torch.save(load_file(folder / "model.safetensors"), folder / "pytorch_model.bin")
    (folder / "model.safetensors").unlink()
    with pytest.raises(FileNotFoundError, match=r"has no model\.safetensors"):
        load_encoder(folder, "encoder")


def test_damaged_files_and_other_models_are_refused(folder):
    weights = {k: v.clone() for k, v in load_file(folder / "model.safetensors").items()}
    del weights["layernorm.bias"]
    save_file(weights, folder / "model.safetensors")
    with pytest.raises(ValueError, match=r"lacks layernorm\.bias"):
        load_encoder(folder, "encoder")
    (folder / "model.safetensors").write_bytes(b"half a download")
    with pytest.raises(ValueError, match="cannot load the encoder in"):
        load_encoder(folder, "encoder")
    configure(folder, model_type="bert")
    with pytest.raises(ValueError, match="of the type bert; only SAM 2 and DINOv2"):
        load_encoder(folder, "encoder")
    (folder / "config.json").write_text("[")
    with pytest.raises(ValueError, match=r"config\.json is damaged"):
        load_encoder(folder, "encoder")
    with pytest.raises(ValueError, match="no encoder or folder 'sam'; as `backbone`, give sam2"):
        load_encoder("sam", "backbone")


def test_offline_the_cache_serves_or_the_error_names_a_folder(folder, tmp_path, monkeypatch):
    def unreachable(url, timeout):
        asked.append(timeout)
        raise TimeoutError

    asked, cache = [], tmp_path / "hub"
    monkeypatch.setattr(encoder_files, "from_hub", FROM_HUB)
    monkeypatch.setattr(huggingface_hub.constants, "HF_HUB_CACHE", str(cache))
    monkeypatch.setattr(huggingface_hub, "get_hf_file_metadata", unreachable)
    with pytest.raises(ConnectionError, match=r"dinov2-small .* folder, .* path as `backbone`"):
        rg.datasets.ToRegionGraph(backbone="dinov2")
    stored = cache / "models--facebook--dinov2-small"
    shutil.copytree(folder, stored / "snapshots" / "abc")
    (stored / "refs").mkdir()
    (stored / "refs" / "main").write_text("abc")
    assert load_encoder("facebook/dinov2-small", "encoder").channels == 16
    assert asked == [5]


def test_without_the_extra(monkeypatch):
    monkeypatch.setattr("regiongraph.utils.extras.find_spec", lambda name: None)
    with pytest.raises(ImportError, match=r"sam2 needs transformers.*'\.\[encoders\]'"):
        rg.merge(rg.build(PHOTO), "embedding")
