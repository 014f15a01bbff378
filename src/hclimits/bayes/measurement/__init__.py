"""The model of weights and clinical pathology."""
