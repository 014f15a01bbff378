"""Results as documents: the HTML report, and text, CSV and JSON."""
