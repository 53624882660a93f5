"""Many independent problems in one call."""

from .result import BatchResult
from .solve import solve_lcp_batch

__all__ = ["BatchResult", "solve_lcp_batch"]
