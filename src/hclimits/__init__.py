"""Simultaneous prediction limits for overdispersed counts in historical control groups."""
