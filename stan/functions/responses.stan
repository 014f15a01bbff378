// Grades as a chain of steps, and what treatment does to an animal that responds.
// A step is the chance of reaching a grade from the one below.

/** The share of each grade, from unaffected up. */
vector shares_of(vector reach, vector stop) {
  int C = rows(reach) + 1;
  vector[C] shares;
  real arriving = 1;
  for (c in 1 : C - 1) {
    shares[c] = arriving * stop[c];
    arriving *= reach[c];
  }
  shares[C] = arriving;
  return shares;
}

/** A responder in a rise has the lesion, and an extra chance of each further grade. */
vector shares_after_rise(vector reach, vector stop, vector severity) {
  int S = rows(reach);
  vector[S] own_reach = rep_vector(1, S);
  vector[S] own_stop = rep_vector(0, S);
  for (s in 2 : S) {
    own_reach[s] = reach[s] + stop[s] * severity[s - 1];
    own_stop[s] = stop[s] * (1 - severity[s - 1]);
  }
  return shares_of(own_reach, own_stop);
}

/** In a worsening, the background's affected have a responder's grades. */
vector shares_after_worsening(vector reach, vector stop, vector severity) {
  vector[rows(reach) + 1] shares = reach[1] * shares_after_rise(reach, stop, severity);
  shares[1] = stop[1];
  return shares;
}

/** The mean grade of the affected animals, where the mildest is 1. */
real mean_grade(vector shares) {
  int S = rows(shares) - 1;
  vector[S] affected = shares[2 : S + 1] + 1e-250;
  return dot_product(affected, cumulative_sum(rep_vector(1, S))) / sum(affected);
}

/** A responder in a fall is a grade milder, and may lose each further grade. */
vector shares_after_fall(vector reach, vector severity) {
  int S = rows(reach);
  vector[S] own = rep_vector(0, S);
  for (s in 2 : S) {
    own[s - 1] = reach[s] * (1 - severity[s - 1]);
  }
  own[1] *= reach[1];
  return shares_of(own, 1 - own);
}

/**
 * Log likelihood of one group, without the multinomial coefficients. Each earlier littermate
 * of a grade adds theta to that grade's share, which makes a litter Dirichlet-multinomial.
 *
 * @param tallies By grade, the litters with at least 1, 2, ... animals of it
 * @param by_size The litters with at least 1, 2, ... animals
 * @param mates 0, theta, 2 theta, ...
 */
real group_log_likelihood(matrix tallies, row_vector by_size, vector mates, vector shares) {
  return sum(tallies .* log(rep_matrix(shares + 1e-250, rows(mates))
                            + rep_matrix(mates', rows(shares))))
         - by_size * log1p(mates);
}

/**
 * The logits of Beta(a, b) variables from coordinates of about unit scale. A shape
 * far below 1 gives the logit a very long tail, which this draws in.
 *
 * @return The logits (column 1) and their log Jacobians (column 2)
 */
matrix beta_logits_at(vector raw, vector a, vector b) {
  vector[rows(raw)] unit = 0.7 * sqrt(inv(a + 1) + inv(b + 1));
  return append_col(log((a + 0.5) ./ (b + 0.5)) + unit .* raw
                    - log1p_exp(-raw - 2.5) ./ a + log1p_exp(raw - 2.5) ./ b,
                    log(unit + inv_logit(-raw - 2.5) ./ a + inv_logit(raw - 2.5) ./ b));
}
