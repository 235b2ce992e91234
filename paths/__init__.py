"""What the market does: trading grids, prices, volumes and published WMAs. Knows no contract."""

from paths.gbm import Prices, gbm_paths
from paths.grid import Grid, dated_grid, stylised_grid
from paths.noise import normals
from paths.volume import volume_paths
from paths.wma import published_wma

__all__ = [
    "Grid",
    "Prices",
    "dated_grid",
    "gbm_paths",
    "normals",
    "published_wma",
    "stylised_grid",
    "volume_paths",
]
