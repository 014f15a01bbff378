"""The models of measured values, such as weights and clinical pathology."""
