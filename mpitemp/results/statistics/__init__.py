"""Means and standard errors of series that are correlated in time."""

from mpitemp.results.statistics.blocks import BlockMeans
from mpitemp.results.statistics.estimates import Estimate, estimate
from mpitemp.results.statistics.noise import MIN_FRAMES
from mpitemp.results.statistics.report import profile_summary, summary, with_error

__all__ = ["MIN_FRAMES", "BlockMeans", "Estimate", "estimate", "profile_summary", "summary", "with_error"]
