"""A document and its renderers, which know no statistics."""
