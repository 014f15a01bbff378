// Hierarchical Dirichlet-multinomial model for the counts of K control groups,
// with a half-Cauchy prior on the concentration.
functions {
  #include functions/quadrature.stan
  #include functions/likelihood.stan
  #include functions/coordinates.stan
}
data {
  int<lower=1> K; // groups
  int<lower=2> C; // categories
  array[K, C] int<lower=0> counts;
  vector<lower=0>[C] dirichlet; // pi ~ Dirichlet(dirichlet)
  real<lower=0> scale; // concentration ~ half-Cauchy(0, scale)
}
transformed data {
  int N = terms_needed(counts);
  array[2] vector[N * (C + 1)] terms = likelihood_terms(counts, N);
  vector[C] effective = effective_counts(to_matrix(counts), dirichlet);
  matrix[C, C - 1] axes = proportion_axes(effective);
  vector[3] axis = icc_axis(to_matrix(counts));
}
parameters {
  vector[C - 1] pi_raw;
  real icc_raw;
}
transformed parameters {
  vector[C] pi = softmax(log(effective) + axes * pi_raw);
  real logit_icc = logit_icc_at(icc_raw, axis);
}
model {
  target += dot_product(dirichlet, log(pi)); // the prior times its Jacobian
  // The half-Cauchy as a density of logit_icc = -log(concentration).
  target += -logit_icc - log1p_exp(-2 * (logit_icc + log(scale)));
  target += logit_icc_log_slope(icc_raw, axis);
  target += log_likelihood(pi, logit_icc, terms, N);
}
generated quantities {
  real icc = inv_logit(logit_icc);
  real concentration = exp(-logit_icc);
}
