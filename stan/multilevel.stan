// The graded model, with effects on the studies' shifts and with litters within studies.
// The laboratory and each covariate are terms, whose coefficients share a standard deviation.
functions {
  #include functions/sticks.stan
  #include functions/grades.stan
  #include functions/levels.stan
}
data {
  int<lower=1> K; // studies
  int<lower=2> C; // grades, in order
  array[K, C] int<lower=0> counts;
  int<lower=0> T; // terms
  int<lower=0> P; // their coefficients
  array[P] int<lower=1, upper=T> term;
  matrix[P, K] design;
  int<lower=0> L; // litters, which add up to the counts; 0 if there are none
  array[L, C] int<lower=0> litters;
  array[L] int<lower=1, upper=K> study;
  real<lower=0> stick; // these six are as in graded.stan
  real<lower=0> shift;
  real<lower=0> shift_shape;
  real<lower=0> noise;
  real<lower=0> noise_shape;
  real<lower=0> least_theta;
  real<lower=0> effect; // term_sd^2 / (2 effect) ~ BetaPrime(shift_shape, 2)
  real<lower=0> litter; // litter_theta / litter ~ BetaPrime(noise_shape, 2)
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
  int has_litters = L > 0;
  int J = largest_litter(litters);
  matrix[K * C, J] by_cell = litter_exceedances(litters, study, K, C, J);
  vector[J] by_size = size_exceedances(litters, J);
  // Rough estimates, which only place and scale the sampler's axes.
  vector[K] mates = litter_mates(litters, study, sizes);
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
  matrix[K, C - 1] own_logits = log(x * pieces[1] + 0.25) - log(x * pieces[2] + 0.25);
  matrix[K, C - 1] own_information = inv(inv(x * pieces[1] + 0.25) + inv(x * pieces[2] + 0.25));
}
parameters {
  vector[C - 1] stick_raw;
  real shift_raw;
  real noise_raw;
  vector[T] term_raw;
  vector[has_litters] litter_raw;
  vector[P] coefficient_raw;
  vector[K] z_raw;
  matrix[has_litters * K, C - 1] scatter_raw;
}
transformed parameters {
  // Very large groups can pin these near zero, or far from it. sinh suits both.
  real shift_u = is_large ? (100 / mean(sizes)) ^ shift_shape * sinh(shift_raw) : shift_raw;
  real noise_u = is_large ? (50 / mean(sizes)) ^ noise_shape * sinh(noise_raw) : noise_raw;
  real shift_sd = sqrt(2 * shift * beta_prime_at(0.3 * shift_u, shift_shape));
  real noise_level = noise * beta_prime_at(0.2 * noise_u, noise_shape);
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
  real theta = least_theta + noise_level * (1 - dot_self(pi));
  // Litters that are affected all or not at all leave it a long tail, which sinh draws in.
  real litter_theta = has_litters ? litter * beta_prime_at(0.2 * sinh(litter_raw[1]), noise_shape) : 0;
  vector[T] term_sd;
  for (t in 1 : T) { // few coefficients leave it a steep wall and a long tail, which sinh evens out
    term_sd[t] = sqrt(2 * effect * beta_prime_at(0.05 * sinh(term_raw[t]), shift_shape));
  }
  // Coefficients and shifts are measured from where the studies put them, in their precision.
  vector[K] clumping = 1 + mates * litter_theta / (1 + litter_theta);
  vector[K] precision = information ./ (clumping + theta * sizes);
  vector[K] score = (aim - weight * log((to_below * pi) ./ ((1 - to_below) * pi)))
                    ./ (clumping + theta * sizes);
  vector[K] spread = inv_sqrt(1 + square(shift_sd) * precision);
  vector[P + 1] placed = rep_vector(0, P + 1);
  vector[P] coefficients;
  if (P > 0) {
    placed = coefficients_at(coefficient_raw, diag_pre_multiply(term_sd[term], design),
                             precision .* square(spread), score .* square(spread));
    coefficients = term_sd[term] .* placed[1 : P];
  }
}
model {
  vector[K] shared = rep_vector(0, K);
  if (P > 0) {
    shared = design' * coefficients;
    target += placed[P + 1] - dot_self(placed[1 : P]) / 2;
  }
  vector[K] z = spread .* (z_raw + shift_sd * spread .* (score - precision .* shared));
  vector[K] odds = exp(shared + shift_sd * z);
  vector[C] below = append_row(0, to_below * pi);
  vector[C] above = append_row((1 - to_below) * pi, 0);
  target += stick * sum(log_first + log_second); // the prior times its Jacobian
  if (is_large) {
    target += moved[C] + log(cosh(shift_raw)) + log(cosh(noise_raw));
  }
  target += beta_prime_log_density(square(shift_sd) / (2 * shift), shift_shape);
  target += beta_prime_log_density(noise_level / noise, noise_shape);
  target += beta_prime_log_density(litter_theta / litter, noise_shape);
  for (t in 1 : T) {
    target += beta_prime_log_density(square(term_sd[t]) / (2 * effect), shift_shape);
    target += log(cosh(term_raw[t]));
  }
  target += sum(log(spread)) - dot_self(z) / 2;
  if (has_litters) { // a study's litters share its noise, which therefore is sampled
    matrix[K, C] shares = study_shares(pi, below, above, odds);
    array[2] matrix[K, C - 1] normal = scatter_moments(shares, theta, pieces);
    matrix[K, C - 1] gain = normal[2] .* own_information ./ rep_matrix(clumping, C - 1);
    matrix[K, C - 1] width = inv_sqrt(1 + normal[2] .* gain);
    matrix[K, C - 1] scatter = width .* (scatter_raw + width .* gain .* (own_logits - normal[1]));
    target += sum(log(width)) - sum(square(scatter)) / 2;
    target += log(cosh(litter_raw[1]));
    target += litters_log_likelihood(unbroken(normal[1] + normal[2] .* scatter, pieces),
                                     litter_theta, by_cell, by_size);
  } else {
    vector[N] shape = shifted_shares(pi[grade], below[grade], above[grade], odds[group]) / theta;
    target += sum(lgamma(shape + y) - lgamma(shape));
    target += K * lgamma(1 / theta) - sum(lgamma(1 / theta + sizes));
  }
}
