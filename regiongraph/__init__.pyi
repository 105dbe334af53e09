from . import criteria as criteria
from . import datasets as datasets
from . import metrics as metrics
from . import models as models
from . import superpixels as superpixels
from . import training as training
from .api.build import build as build
from .api.evaluate import evaluate as evaluate
from .api.merge import merge as merge
from .api.merge import score as score
from .api.predict import predict as predict
from .api.segment import segment as segment
from .api.tiled.segment import segment_tiled as segment_tiled
from .api.view import view as view
from .api.write import write as write
from .engines.method import method as method
from .engines.scale_selection import auto_level as auto_level
from .image.image import Image as Image
from .io.read import read as read
from .rag.contract import contract as contract
from .rag.graph import RegionGraph as RegionGraph
from .rag.hierarchy import Hierarchy as Hierarchy
from .rag.storage import load as load
from .rag.storage import save as save
from .rag.views import merged as merged
from .utils.global_stats import scene_wide as scene_wide

__version__: str
