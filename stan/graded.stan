// The graded model: each study shifts the cumulative logits of the typical
// proportions pi, and its own proportions scatter about that as a Dirichlet.
functions {
  #include functions/sticks.stan
  #include functions/grades.stan
}
data {
  int<lower=1> K; // groups
  int<lower=2> C; // grades, in order
  array[K, C] int<lower=0> counts;
  real<lower=0> stick; // each break of pi ~ Beta(stick, stick)
  real<lower=0> shift; // shift_sd^2 / (2 shift) ~ BetaPrime(shift_shape, 2)
  real<lower=0> shift_shape;
  real<lower=0> noise; // noise_level / noise ~ BetaPrime(noise_shape, 2)
  real<lower=0> noise_shape;
  real<lower=0> least_theta; // keeps differences of lgamma exact
}
transformed data {
  matrix[K, C] x = to_matrix(counts);
  vector[K] sizes = x * rep_vector(1, C);
  vector[C] totals = x' * rep_vector(1, K);
  int N = filled_cells(counts);
  array[3, N] int cells = cell_list(counts, N);
  array[N] int group = cells[1];
  array[N] int grade = cells[2];
  vector[N] y = to_vector(cells[3]);
  array[2] matrix[C, C - 1] pieces = stick_pieces(C, commonest_category(totals));
  matrix[C - 1, C] to_below = cumulator(C);
  matrix[C - 1, C] to_above = 1 - to_below;
  // Rough estimates, which only place and scale the sampler's axes.
  vector[C - 1] first = stick + pieces[1]' * totals;
  vector[C - 1] second = stick + pieces[2]' * totals;
  vector[C - 1] centre = log(first ./ second);
  vector[C - 1] unit = sqrt(inv(first) + inv(second) + 0.3 / K);
  int is_large = max(sizes) > 2000;
  vector[C] pooled = (totals + stick) / sum(totals + stick);
  vector[C - 1] slopes = break_slopes(pooled, pieces);
  matrix[K, C - 1] weight = shift_information(x);
  vector[K] information = weight * rep_vector(1, C - 1);
  vector[K] aim = (weight .* rough_cuts(x)) * rep_vector(1, C - 1);
}
parameters {
  vector[C - 1] stick_raw;
  real shift_raw;
  real noise_raw;
  vector[K] z_raw;
}
transformed parameters {
  // Very large groups can pin these near zero, or far from it. sinh suits both.
  real shift_u = is_large ? (100 / mean(sizes)) ^ shift_shape * sinh(shift_raw) : shift_raw;
  real noise_u = is_large ? (50 / mean(sizes)) ^ noise_shape * sinh(noise_raw) : noise_raw;
  real shift_size = beta_prime_at(0.3 * shift_u, shift_shape);
  real noise_size = beta_prime_at(0.2 * noise_u, noise_shape);
  real shift_sd = sqrt(2 * shift * shift_size);
  real noise_level = noise * noise_size;
  vector[is_large * C] moved;
  if (is_large) {
    moved = breaks_at(stick_raw, inv(first) + inv(second),
                      (least_theta + noise_level * (1 - dot_self(pooled))) * mean(sizes),
                      shift_sd / sqrt(K) * slopes, K);
  }
  vector[C - 1] log_first = log_inv_logit(is_large ? centre + moved[1 : C - 1]
                                                   : centre + unit .* stick_raw);
  vector[C - 1] log_second = log1m_inv_logit(is_large ? centre + moved[1 : C - 1]
                                                      : centre + unit .* stick_raw);
  vector[C] pi = exp(pieces[1] * log_first + pieces[2] * log_second);
}
model {
  real theta = least_theta + noise_level * (1 - dot_self(pi));
  vector[C - 1] below = to_below * pi;
  vector[C - 1] above = to_above * pi;
  // Each z is measured from where its own group would put it, in that group's precision.
  vector[K] gain = shift_sd ./ (1 + theta * sizes);
  vector[K] spread = inv_sqrt(1 + shift_sd * gain .* information);
  vector[K] z = spread .* (z_raw + spread .* gain .* (aim - weight * log(below ./ above)));
  vector[N] shape = shifted_shares(pi[grade], append_row(0, below)[grade],
                                   append_row(above, 0)[grade], exp(shift_sd * z)[group])
                    / theta;
  target += stick * sum(log_first + log_second); // the prior times its Jacobian
  if (is_large) {
    target += moved[C] + log(cosh(shift_raw)) + log(cosh(noise_raw));
  }
  target += beta_prime_log_density(shift_size, shift_shape);
  target += beta_prime_log_density(noise_size, noise_shape);
  target += sum(log(spread)) - dot_self(z) / 2;
  target += sum(lgamma(shape + y) - lgamma(shape));
  target += K * lgamma(1 / theta) - sum(lgamma(1 / theta + sizes));
}
