from ._classes import classes as classes
from ._evaluate import evaluate as evaluate
from ._evaluate import objects as objects
from ._levels import Levels as Levels
from ._levels import levels as levels
