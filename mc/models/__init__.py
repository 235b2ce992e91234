"""One file a model: its keys, its step rule and its traits. Also the market that it makes."""

from mc.models.base import Model as Model
from mc.models.gbm import GBM as GBM
from mc.models.heston import Heston as Heston
from mc.models.mfbm import MFBM as MFBM
from mc.models.variance_gamma import VarianceGamma as VarianceGamma

# Those that a job file can name.
MODELS: dict[str, type[Model]] = {
    "gbm": GBM,
    "mfbm": MFBM,
    "variance-gamma": VarianceGamma,
    "heston": Heston,
}
