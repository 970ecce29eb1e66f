"""Batches: submitting calls, and committing them together."""
