"""Small tools that know nothing of counts."""
