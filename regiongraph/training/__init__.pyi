from .evaluation import evaluate as evaluate
from .proposals import propose as propose
from .recipes import train as train
from .teaching import teach as teach
