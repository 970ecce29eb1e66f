"""Decides which calls of a batch to accept, and on which paths.

It knows nothing of the service's clock, database or gRPC. Other packages import `api` alone. This
file stays empty, so that the process that runs HiGHS starts without loading numba.
"""
