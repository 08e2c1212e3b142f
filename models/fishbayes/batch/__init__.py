"""Many independent tasks, on this computer's cores or on a Dask cluster."""

from fishbayes.batch.runner import Batch, Failure, run_batch

__all__ = ["Batch", "Failure", "run_batch"]
