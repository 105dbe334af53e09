"""Merging: criteria, their compiler, and the schedules."""
