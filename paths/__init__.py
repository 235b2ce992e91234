"""What the market does: trading grids, prices, volumes and published WMAs. Knows no contract."""

from paths.bridge import crossing, hit_discount, survival
from paths.davies_harte import fbm_paths, fractional_noise
from paths.gbm import Prices, gbm_paths
from paths.grid import Grid, dated_grid, even_grid, stylised_grid
from paths.heston import heston_paths
from paths.mfbm import mfbm_paths
from paths.noise import normals
from paths.portable import exp, like, log, sqrt, where
from paths.variance_gamma import variance_gamma_paths
from paths.volume import volume_paths
from paths.window import before
from paths.wma import published_wma

__all__ = [
    "Grid",
    "Prices",
    "before",
    "crossing",
    "dated_grid",
    "even_grid",
    "exp",
    "fbm_paths",
    "fractional_noise",
    "gbm_paths",
    "heston_paths",
    "hit_discount",
    "like",
    "log",
    "mfbm_paths",
    "normals",
    "published_wma",
    "sqrt",
    "stylised_grid",
    "survival",
    "variance_gamma_paths",
    "volume_paths",
    "where",
]
