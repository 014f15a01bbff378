// Typical proportions by stick-breaking, from the commonest category outwards.
// Starting at a rare end would give much prior weight to grades never seen.

/**
 * Which categories each break gives to its first piece (element 1) and to its
 * second (element 2), as C x (C - 1) tables of 0 and 1.
 *
 * The first break takes the commonest category, the next parts the grades
 * below it from those above, and the others take one grade each, outwards.
 */
array[] matrix stick_pieces(int C, int commonest) {
  matrix[C, C - 1] first = rep_matrix(0, C, C - 1);
  matrix[C, C - 1] second = rep_matrix(0, C, C - 1);
  int j = 1;
  for (c in 1 : C) {
    first[c, 1] = c == commonest;
    second[c, 1] = c != commonest;
  }
  if (commonest > 1 && commonest < C) {
    j += 1;
    for (c in 1 : C) {
      first[c, j] = c < commonest;
      second[c, j] = c > commonest;
    }
  }
  for (taken in 2 : C - 1) {
    if (taken != commonest) {
      j += 1;
      first[taken, j] = 1;
      for (c in 1 : C) {
        second[c, j] = (taken < commonest && c < taken) || (taken > commonest && c > taken);
      }
    }
  }
  return {first, second};
}

/** The first of the categories with the largest total. */
int commonest_category(vector totals) {
  int best = 1;
  for (c in 2 : rows(totals)) {
    if (totals[c] > totals[best]) {
      best = c;
    }
  }
  return best;
}

/**
 * A BetaPrime(shape, 2) variable from the coordinate u = +-x^shape, in which
 * its density is flat at zero, where it would otherwise have a pole.
 */
real beta_prime_at(real u, real shape) {
  return abs(u) ^ (1 / shape);
}

/** Log density of that coordinate, up to a constant, given x. */
real beta_prime_log_density(real x, real shape) {
  return -(shape + 2) * log1p(x);
}

/**
 * The breaks' logits, less their pooled values, in units of their posterior spread. Very large
 * groups leave that spread to the variation between studies, and fixed units would form a funnel.
 *
 * @param variance Of each logit, if the studies do not vary
 * @param noise What the Dirichlet noise adds to that, as a multiple of it
 * @param shift How far the error in the studies' mean shift moves each logit
 * @return The logits, followed by the log Jacobian
 */
vector breaks_at(vector raw, vector variance, real noise, vector shift, int K) {
  vector[rows(raw)] unit = sqrt(variance + inv(inv(noise * variance) + K));
  vector[rows(raw)] along = shift ./ unit;
  real stretch = sqrt(1 + dot_self(along));
  return append_row(unit .* raw + shift * dot_product(along, raw) / (1 + stretch),
                    sum(log(unit)) + log(stretch));
}
