"""Keeps linear algebra on one thread. Its matrices are small, and idle threads spin on the CPU."""

ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
