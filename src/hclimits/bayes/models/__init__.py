"""The models, each with its priors and its Stan program. Importing one makes it known."""

from hclimits.bayes.models import dirichlet_multinomial, graded, multilevel

__all__ = ["dirichlet_multinomial", "graded", "multilevel"]
