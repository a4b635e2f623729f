"""The course of a run: its loop, schedule, checkpoints and deadlines."""
