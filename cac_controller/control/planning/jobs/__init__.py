"""What a planner process runs: plain functions from a snapshot to a plan. They change nothing."""
