// Coordinates in which the posterior is close to a standard normal. They use
// rough estimates from the data, but only to move and scale the sampler's
// axes: with the Jacobians given here the posterior does not depend on them.

/** Pearson's dispersion, smoothed to allow empty categories, and at least 1. */
real rough_dispersion(matrix x) {
  row_vector[cols(x)] pooled = rep_row_vector(1, rows(x)) * x + 0.5;
  vector[rows(x)] sizes = x * rep_vector(1, cols(x)) + 0.5;
  matrix[rows(x), cols(x)] expected = sizes * pooled / sum(pooled);
  return fmax(1, sum(square(x - expected) ./ expected) / (num_elements(x) - rows(x)));
}

/** Roughly the parameters of the Dirichlet that matches the posterior of pi. */
vector effective_counts(matrix x, vector dirichlet) {
  return x' * rep_vector(1, rows(x)) / rough_dispersion(x) + fmax(dirichlet, 1);
}

/**
 * Axes for log(pi) along which a Dirichlet(effective) has about unit variance
 * and no correlation: a Householder reflection, scaled by category.
 *
 * pi = softmax(log(effective) + axes * raw) has the log Jacobian sum(log(pi)),
 * up to a constant.
 */
matrix proportion_axes(vector effective) {
  int C = rows(effective);
  int commonest = sort_indices_desc(effective)[1];
  vector[C] normal = sqrt(effective / sum(effective));
  normal[commonest] += 1;
  matrix[C, C] axes = diag_pre_multiply(inv_sqrt(effective),
                        diag_matrix(rep_vector(1, C))
                        - normal * normal' / normal[commonest]);
  axes[ : , commonest] = axes[ : , C];
  return axes[ : , 1 : C - 1];
}

/**
 * The axis for logit(ICC): its centre, its unit, and the knee below which the
 * history cannot tell the ICC from zero.
 */
vector icc_axis(matrix x) {
  real dispersion = rough_dispersion(x);
  real noise = sqrt(2.0 / (num_elements(x) - rows(x)));
  real excess = dispersion - 1 + 2 * noise;
  real mean_size = (sum(x) + 1) / rows(x);
  return [log(excess / mean_size), dispersion * noise / excess, log(noise / mean_size)]';
}

/**
 * logit(ICC) from its raw coordinate. Below the knee the likelihood is flat,
 * which leaves a long tail beside a steep wall. No one step size suits both,
 * so the tail is squeezed into a normal one.
 */
real logit_icc_at(real raw, vector axis) {
  real straight = axis[1] + axis[2] * raw;
  return straight - square(log1p_exp(3 * (axis[3] - straight)));
}

/** Log Jacobian of logit_icc_at, up to a constant. */
real logit_icc_log_slope(real raw, vector axis) {
  real below = 3 * (axis[3] - axis[1] - axis[2] * raw);
  return log1p(6 * log1p_exp(below) * inv_logit(below));
}
