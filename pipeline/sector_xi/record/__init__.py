"""The record of all inputs so far, and how a run's delivery is merged into it."""
