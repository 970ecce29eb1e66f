"""Repair and recovery: new paths for calls that lose theirs, and room for those that wait."""
