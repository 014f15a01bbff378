// One lesion in a control and a series of doses. Four discrete parts are summed out: the source
// of the background, whether there is an effect, its kind, and the lowest dose it reaches.
functions {
  #include functions/responses.stan
}
data {
  int<lower=1> D; // doses, from low to high
  int<lower=2> C; // grades, from unaffected up
  int<lower=1> J; // the largest litter, or 1 if animals are independent
  // By group and grade, the control first: the litters with at least 1 to J animals of that grade.
  matrix<lower=0>[(D + 1) * C, J] tallies;
  matrix<lower=0>[D + 1, J] by_size; // by group, the litters with at least 1 to J animals
  vector<lower=0>[D + 1] lost; // the time at risk that its unaffected lost by dying, in animals
  int<lower=1> B; // sources of the background: the history, a vague one, or both
  vector<lower=0>[B] source_weight;
  matrix<lower=0>[C - 1, B] reach_shape; // each step ~ Beta(reach_shape, stop_shape)
  matrix<lower=0>[C - 1, B] stop_shape;
  matrix[B, 2] litter_prior; // the mean and deviation of the log of the litters' theta
  real rise_bound; // an effect raises that theta if a normal score exceeds this
  real<lower=0> rise_scale; // by this times the squared excess, times the extra risk
  real size_mean; // the level at the top dose
  real<lower=0> size_sd;
  vector<lower=0>[3] drop_weight; // its drop to the next lower dose is a mixture of normals
  vector[3] drop_mean;
  vector<lower=0>[3] drop_sd;
  real<lower=0, upper=1> threshold; // the chance that the effect ends there instead
  vector<lower=0>[2] severity_shape;
  real<lower=0, upper=1> falls; // the share of falls, at an incidence of 1
  real<lower=0, upper=1> worsening; // of the rest, the share that only worsens grades, likewise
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
  int K = C > 2 ? 3 : 2; // kinds of effect: a rise, a fall and, with grades, a worsening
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
  vector[has_litters] rise_raw;
}
transformed parameters {
  vector[B * K * D] log_joint; // by source, kind and lowest dose
  vector[B] log_null;
  matrix[C - 1, B] step_logits;
  vector[J] mates = earlier * exp(sum(log_theta));
  real added_theta = rise_scale * square(fmax(sum(rise_raw) - rise_bound, 0));
  vector[J] added_mates = earlier * added_theta;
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
      log_prior += normal_lpdf(log_theta[1] | litter_prior[b, 1], litter_prior[b, 2]);
    }
    vector[D + 1] unchanged;
    for (g in 1 : D + 1) {
      unchanged[g] = group_log_likelihood(at_risk[g], by_size[g], mates, plain);
    }
    step_logits[ : , b] = logits[ : , 1];
    log_null[b] = log_prior + sum(unchanged);
    real favoured = log_null[b] + log1p(common_lesions * exp(log_reach[1] / 2));
    real rise = favoured + log1m(falls * reach[1]);
    real worse = rise + log(worsening + 1e-60) + log_reach[1];
    if (K == 3) {
      rise += log1m(worsening * reach[1]);
    }
    real fall = favoured + log(falls + 1e-60) + log_reach[1];
    for (down in 0 : D - 1) {
      int d = D - down;
      vector[C - 2] extra = severity * waning ^ down;
      vector[C] spared = inv_logit(-level[d]) * plain;
      real risk = inv_logit(level[d]);
      rise += group_log_likelihood(at_risk[d + 1], by_size[d + 1], mates + risk * added_mates,
                                   spared + risk * shares_after_rise(reach, stop, extra))
              - unchanged[d + 1];
      fall += group_log_likelihood(at_risk[d + 1], by_size[d + 1], mates + risk * added_mates,
                                   spared + risk * shares_after_fall(reach, extra))
              - unchanged[d + 1];
      log_joint[K * (b - 1) * D + d] = rise + log_lowest[d];
      log_joint[(K * (b - 1) + 1) * D + d] = fall + log_lowest[d];
      if (K == 3) {
        worse += group_log_likelihood(at_risk[d + 1], by_size[d + 1], mates,
                                      shares_after_worsening(reach, stop, extra))
                 - unchanged[d + 1];
        log_joint[(K * (b - 1) + 2) * D + d] = worse + log_lowest[d];
      }
    }
  }
  vector[B * (K * D + 1)] log_parts = append_row(log_joint,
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
  rise_raw ~ std_normal();
  target += log_sum_exp(log_parts);
}
generated quantities {
  real effect_probability = exp(log_sum_exp(log_joint) - log_sum_exp(log_parts));
  vector[D] extra_risk; // negative in a fall
  vector[D] severity_shift; // in the mean grade of the affected
  real background;
  vector[C - 1] step_logit; // of the background's chance of each grade, given the one below
  vector[(D + 1) * C] shares; // by group and grade, the control first
  vector[D + 1] litter_theta = rep_vector(has_litters * exp(sum(log_theta)), D + 1);
  real litter_icc = has_litters * inv_logit(sum(log_theta));
  {
    int part = categorical_logit_rng(log_parts) - 1;
    int is_effect = part < B * K * D;
    int kind = 1 + part %/% D % K;
    step_logit = step_logits[ : , 1 + (is_effect ? part %/% (K * D) : part - B * K * D)];
    vector[C - 1] reach = inv_logit(step_logit);
    vector[C - 1] stop = inv_logit(-step_logit);
    vector[C] plain = shares_of(reach, stop);
    shares[1 : C] = plain;
    background = reach[1];
    for (d in 1 : D) {
      int is_reached = is_effect * (d > part % D);
      vector[C - 2] extra = severity * waning ^ (D - d);
      real risk = inv_logit(level[d]);
      vector[C] changed = shares_after_worsening(reach, stop, extra);
      if (kind == 1) {
        changed = (1 - risk) * plain + risk * shares_after_rise(reach, stop, extra);
      } else if (kind == 2) {
        changed = (1 - risk) * plain + risk * shares_after_fall(reach, extra);
      }
      extra_risk[d] = is_reached * ((kind == 1) - (kind == 2)) * risk;
      severity_shift[d] = is_reached * (mean_grade(changed) - mean_grade(plain));
      shares[d * C + 1 : (d + 1) * C] = is_reached * changed + (1 - is_reached) * plain;
      litter_theta[d + 1] += has_litters * abs(extra_risk[d]) * added_theta;
    }
  }
}
