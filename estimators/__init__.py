"""What samples say: moments, control variates, intervals and when to stop. Knows no finance."""

from estimators.interval import Estimate, estimate, from_moments
from estimators.moments import Moments

__all__ = ["Estimate", "Moments", "estimate", "from_moments"]
