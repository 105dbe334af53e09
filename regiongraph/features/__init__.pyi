from ._indices import indices as indices
from ._neighbours import neighbours as neighbours
from ._shape import shape as shape
from ._spectral import spectral as spectral
from ._texture import texture as texture
from ._zonal import zonal as zonal
from .affinity_edges import affinities as affinities
