"""Tagging as a step of a PyTorch or Ray pipeline."""
