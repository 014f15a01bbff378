// One lesion in a control and a series of doses. Four discrete parts are summed out: the source
// of the background, whether there is an effect, its direction, and the lowest dose it reaches.
functions {
  #include functions/responses.stan
}
data {
  int<lower=1> D; // doses, from low to high
  int<lower=2> C; // grades, from unaffected up
  int<lower=1> J; // the largest litter, or 1 if animals are independent
  // By group and grade, the control first: the litters with at least 1 to J animals of that grade.
  matrix<lower=0>[(D + 1) * C, J] tallies;
  vector<lower=0>[J] by_size; // all litters with at least 1 to J animals
  vector<lower=0>[D + 1] lost; // the time at risk that its unaffected lost by dying, in animals
  int<lower=1> B; // sources of the background: the history, a vague one, or both
  vector<lower=0>[B] source_weight;
  matrix<lower=0>[C - 1, B] reach_shape; // each step ~ Beta(reach_shape, stop_shape)
  matrix<lower=0>[C - 1, B] stop_shape;
  matrix[B, 2] litter_prior; // the mean and deviation of the log of the litters' theta
  real size_mean; // the level at the top dose
  real<lower=0> size_sd;
  vector<lower=0>[3] drop_weight; // its drop to the next lower dose is a mixture of normals
  vector[3] drop_mean;
  vector<lower=0>[3] drop_sd;
  real<lower=0, upper=1> threshold; // the chance that the effect ends there instead
  vector<lower=0>[2] severity_shape;
  real<lower=0, upper=1> falls; // the share of falls, at an incidence of 1
  real<lower=0> common_lesions; // the odds of an effect go with 1 + this * sqrt(incidence)
  real<lower=0> null_odds; // against an effect on a rare lesion; 0 samples given an effect
}
transformed data {
  // An animal that was at risk for a share w of the study escapes with chance (1 - incidence)^w.
  array[D + 1] matrix[C, J] at_risk;
  for (g in 1 : D + 1) {
    at_risk[g] = tallies[(g - 1) * C + 1 : g * C];
    at_risk[g, 1, 1] -= lost[g];
  }
  int has_litters = J > 1;
  vector[J] earlier = cumulative_sum(rep_vector(1, J)) - 1;
  vector[D] log_lowest; // the prior of the lowest dose that is reached
  for (d in 1 : D) {
    log_lowest[d] = (D - d) * log1m(threshold) + (d > 1) * log(threshold);
  }
  // The control's own steps only place and scale the sampler's axes.
  vector[C] control = at_risk[1] * rep_vector(inv_sqrt(J), J);
  vector[C - 1] stopped = control[1 : C - 1];
  vector[C - 1] reached = sum(control) - cumulative_sum(stopped);
}
parameters {
  vector[C - 1] step_raw;
  vector[D] level; // the logit of the share of animals that respond
  vector<lower=0, upper=1>[C - 2] severity; // at the top dose
  real<lower=0, upper=1> waning; // multiplies the severity with each step down in dose
  vector[has_litters] log_theta; // the logit of the correlation between littermates
}
transformed parameters {
  vector[B * 2 * D] log_joint; // by source, direction and lowest dose
  vector[B] log_null;
  vector[B] incidence;
  vector[J] mates = earlier * exp(sum(log_theta));
  for (b in 1 : B) {
    matrix[C - 1, 2] logits = beta_logits_at(step_raw, reach_shape[ : , b] + reached,
                                             stop_shape[ : , b] + stopped);
    vector[C - 1] log_reach = log_inv_logit(logits[ : , 1]);
    vector[C - 1] log_stop = log1m_inv_logit(logits[ : , 1]);
    vector[C - 1] reach = exp(log_reach);
    vector[C - 1] stop = exp(log_stop);
    vector[C] plain = shares_of(reach, stop);
    real log_prior = log(source_weight[b]) + sum(logits[ : , 2])
                     + dot_product(reach_shape[ : , b], log_reach)
                     + dot_product(stop_shape[ : , b], log_stop)
                     - sum(lbeta(reach_shape[ : , b], stop_shape[ : , b]));
    if (has_litters) {
      log_prior += normal_lpdf(log_theta[1] | litter_prior[b, 1], litter_prior[b, 2])
                   - dot_product(by_size, log1p(mates));
    }
    vector[D + 1] unchanged;
    for (g in 1 : D + 1) {
      unchanged[g] = group_log_likelihood(at_risk[g], mates, plain);
    }
    incidence[b] = reach[1];
    log_null[b] = log_prior + sum(unchanged);
    real favoured = log_null[b] + log1p(common_lesions * exp(log_reach[1] / 2));
    real rise = favoured + log1m(falls * reach[1]);
    real fall = favoured + log(falls + 1e-60) + log_reach[1];
    for (down in 0 : D - 1) {
      int d = D - down;
      vector[C - 2] extra = severity * waning ^ down;
      vector[C] spared = inv_logit(-level[d]) * plain;
      real risk = inv_logit(level[d]);
      rise += group_log_likelihood(at_risk[d + 1], mates,
                                   spared + risk * shares_after_rise(reach, stop, extra))
              - unchanged[d + 1];
      fall += group_log_likelihood(at_risk[d + 1], mates,
                                   spared + risk * shares_after_fall(reach, extra))
              - unchanged[d + 1];
      log_joint[(2 * b - 2) * D + d] = rise + log_lowest[d];
      log_joint[(2 * b - 1) * D + d] = fall + log_lowest[d];
    }
  }
  vector[B * (2 * D + 1)] log_parts = append_row(log_joint,
                                                 log_null + (null_odds > 0 ? log(null_odds) : -1e9));
}
model {
  level[D] ~ normal(size_mean, size_sd);
  for (d in 2 : D) {
    target += log_sum_exp(log(drop_weight ./ drop_sd + 1e-60)
                          - square((level[d] - level[d - 1] - drop_mean) ./ drop_sd) / 2);
  }
  severity ~ beta(severity_shape[1], severity_shape[2]);
  waning ~ beta(2, 1);
  target += log_sum_exp(log_parts);
}
generated quantities {
  real effect_probability = exp(log_sum_exp(log_joint) - log_sum_exp(log_parts));
  vector[D] extra_risk; // negative in a fall
  real background;
  real litter_icc = has_litters * inv_logit(sum(log_theta));
  {
    int part = categorical_logit_rng(log_parts) - 1;
    int is_effect = part < B * 2 * D;
    int direction = is_effect * (1 - 2 * (part %/% D % 2));
    background = incidence[1 + (is_effect ? part %/% (2 * D) : part - B * 2 * D)];
    for (d in 1 : D) {
      extra_risk[d] = (d > part % D) * direction * inv_logit(level[d]);
    }
  }
}
