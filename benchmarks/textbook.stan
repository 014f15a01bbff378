// The baseline for the Bayesian fit: the half-Cauchy model as a textbook would write it.
data {
  int<lower=1> K;
  int<lower=2> C;
  array[K, C] int<lower=0> counts;
}
parameters {
  simplex[C] pi;
  real<lower=0> concentration;
}
model {
  concentration ~ cauchy(0, 5);
  for (k in 1 : K) {
    counts[k] ~ dirichlet_multinomial(concentration * pi);
  }
}
