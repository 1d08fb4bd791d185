"""Metrics, experiments, explanations and plots."""
