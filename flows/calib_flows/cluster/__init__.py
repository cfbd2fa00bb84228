"""The calibration spread over Dask workers."""
