import numpy as np
import pytest
from skimage import data as photos

import regiongraph as rg
from regiongraph.cli import run
from regiongraph.superpixels import _small_slic, slic
from regiongraph.superpixels._skimage import _percentiles
from tests.helpers import write_tiff


def speckle(looks=1, bands=1, side=96):
    return np.random.default_rng(0).gamma(looks, 0.2 / looks, (side, side, bands))


@pytest.mark.parametrize(
    "image",
    [
        speckle(),
        speckle(4, 3),
        speckle(4) * np.repeat([1, 2], 48)[:, None],
        np.random.default_rng(0).random((48, 48, 3)),
        rg.read(speckle(4), mask=np.tri(96)),
    ],
)
def test_speckle_warns_and_the_remedy_works(image):
    with pytest.warns(UserWarning, match="`compactness` from 0.1 to about 1"):
        slic(image)
    assert slic(image, compactness=1).max() + 1 > 0.8 * rg.read(image).valid.sum() / 100


def test_every_way_to_slic_warns():
    for build in (lambda image: rg.build(image, "slic"), rg.datasets.ToRegionGraph()):
        with pytest.warns(UserWarning, match="`compactness`"):
            build(speckle())


@pytest.mark.filterwarnings("default:SLIC gave")
def test_the_command_warns(tmp_path, capsys):
    scene, out = write_tiff(tmp_path / "a.tif", speckle()), tmp_path / "b.tif"
    assert not run(["segment", str(scene), "-o", str(out), "--superpixels", "slic"])
    assert "`compactness`" in capsys.readouterr().err


def test_textures_masks_and_tiny_images_do_not_warn():
    slic(photos.grass()[:200, :200])
    slic(photos.gravel()[:300, :300], size=400)
    slic(rg.read(photos.camera()[:200, :200], mask=np.tri(200, k=-120)))
    slic(speckle(4, side=28), size=30)
    slic(np.zeros((2, 3000)))


def test_textured_scenes_do_not_warn(data):
    for name in ("objects/membranes/val/images/slice_15.png", "bsds500/images/train/130034.jpg"):
        slic(data / name)


@pytest.mark.skipif(not _small_slic._SAME_ROUNDING, reason="scikit-image does all the work here")
def test_small_images_get_the_labels_of_scikit_image():
    assert _small_slic._agrees()
    rng, photo = np.random.default_rng(0), photos.astronaut()[100:, 200:]
    for trial in range(150):
        height, width, bands = rng.integers(1, [41, 41, 4])
        random = rng.random((height, width, bands))
        values = [random, random > 0.5, photo[:height, :width, :bands]][trial % 3].astype("f4")
        settings = max(1, height * width // rng.choice([1, 4, 10, 100])), rng.choice([0.02, 0.1, 5])
        np.testing.assert_array_equal(
            _small_slic._compiled(values, *settings), _small_slic._scikit_image(values, *settings)
        )
        assert _percentiles(random) == np.percentile(random, [1, 99]).tolist()
