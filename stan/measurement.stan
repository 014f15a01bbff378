// One test's historical controls: animals within studies, both with Student's tails.
// A score is a value on its modelled scale, usually the logarithm, less the median of all.
data {
  int<lower=1> J;                               // studies
  int<lower=0> N;                               // animals with an exact value
  array[N] int<lower=1, upper=J> study;
  vector[N] score;
  int<lower=0> M;                               // animals with a censored value
  array[M] int<lower=1, upper=J> censored_study;
  vector[M] bound;
  vector<lower=-1, upper=1>[M] side;            // -1 below the bound, 1 above it
  real<lower=0> rounding;                       // the deviation that rounding alone gives
  // These two only choose the sampler's coordinates, and do not change the posterior.
  vector[J] study_median;
  vector<lower=0>[J] study_worth;

  real<lower=0> sd_median;
  real<lower=0> sd_spread;
  real<lower=0> ratio_median;
  real<lower=0> ratio_spread;
  real<lower=0> study_freedom;
  real<lower=0> animal_freedom;
  real<lower=0> centre_sd;
}
parameters {
  real centre;
  real log_sd;
  real log_ratio;
  vector[J] level_raw;
  vector<lower=0>[M] depth;                     // beyond the bound, in animals' deviations
}
transformed parameters {
  // Tied values cannot shrink the deviation below that of their rounding.
  real animal_sd = sqrt(exp(2 * log_sd) + square(rounding));
  real study_sd = animal_sd * exp(log_ratio);
  // Centred on a study's animals as far as they outweigh the other studies, so no funnel forms.
  vector[J] pooling = inv(1 + study_worth * exp(2 * log_ratio));
  vector[J] level = pooling * centre + (1 - pooling) .* study_median
                    + study_sd * sqrt(pooling) .* level_raw;
}
model {
  centre ~ normal(0, centre_sd);
  log_sd ~ normal(log(sd_median), sd_spread);
  log_ratio ~ normal(log(ratio_median), ratio_spread);
  target += student_t_lpdf((level - centre) / study_sd | study_freedom, 0, 1);
  target += 0.5 * sum(log(pooling));            // what is left of the Jacobian
  if (N > 0) {
    target += student_t_lpdf(score | animal_freedom, level[study], animal_sd);
  }
  if (M > 0) {
    target += student_t_lpdf((bound - level[censored_study]) / animal_sd + side .* depth
                             | animal_freedom, 0, 1);
  }
}
