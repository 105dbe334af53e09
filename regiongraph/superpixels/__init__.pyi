from ._mr_maa_ws import mr_maa_ws as mr_maa_ws
from ._pixels import pixels as pixels
from ._skimage import compact_watershed as compact_watershed
from ._skimage import felzenszwalb as felzenszwalb
from ._skimage import quickshift as quickshift
from ._skimage import slic as slic
from ._watershed import angle_watershed as angle_watershed
from ._watershed import watershed as watershed
