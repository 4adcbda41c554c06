"""Chains on threads and MPI ranks, and stopping them in time."""
