"""One file a model: its keys, its step rule and its traits. Also the market that it makes."""

from mc.models.base import Model
from mc.models.gbm import GBM
from mc.models.mfbm import MFBM

# Those that a job file can name.
MODELS: dict[str, type[Model]] = {"gbm": GBM, "mfbm": MFBM}

__all__ = ["GBM", "MFBM", "MODELS", "Model"]
