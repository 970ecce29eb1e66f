"""Runs the features' work: the writer, its queues, threads, timers and planner processes."""
