"""Limits, effects and checks, from a study's endpoints."""
