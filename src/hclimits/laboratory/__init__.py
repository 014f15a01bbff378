"""Whole studies: from animals' findings to the review."""
