// Effects that studies share, and litters within studies.

/** `shifted_shares` for every study (row) and grade, given each study's `odds`. */
matrix study_shares(vector pi, vector below, vector above, vector odds) {
  int K = rows(odds);
  int C = rows(pi);
  return to_matrix(shifted_shares(to_vector(rep_matrix(pi', K)), to_vector(rep_matrix(below', K)),
                                  to_vector(rep_matrix(above', K)), to_vector(rep_matrix(odds, C))),
                   K, C);
}

/**
 * Standard normal coefficients, measured from where the studies would put them and
 * in the precision that they give.
 *
 * @param design The shift of each study (column) per unit of each coefficient (row)
 * @param precision, score A study's estimate of its shift is score / precision
 * @return The coefficients, followed by the log Jacobian
 */
vector coefficients_at(vector raw, matrix design, vector precision, vector score) {
  int P = rows(raw);
  // Not diag_post_multiply, whose cost in the embedded engine grows with the square of the studies.
  matrix[P, cols(design)] weighted = design .* rep_matrix(precision', P);
  matrix[P, P] root = cholesky_decompose(add_diag(weighted * design', 1));
  vector[P] moved = raw + mdivide_left_tri_low(root, design * score);
  return append_row(mdivide_right_tri_low(moved', root)', -sum(log(diagonal(root))));
}

/**
 * Normal logits of each study's breaks, with about the mean and variance that a
 * Dirichlet of concentration 1 / theta would give its proportions. Unlike the
 * Dirichlet's own, they stay easy to sample for the rarest grades.
 *
 * @return Their means (element 1) and standard deviations (element 2)
 */
array[] matrix scatter_moments(matrix shares, real theta, array[] matrix pieces) {
  matrix[rows(shares), cols(shares) - 1] first = shares * pieces[1];
  matrix[rows(shares), cols(shares) - 1] second = shares * pieces[2];
  matrix[rows(shares), cols(shares) - 1] first_variance = log1p(theta ./ first);
  matrix[rows(shares), cols(shares) - 1] second_variance = log1p(theta ./ second);
  return {log(first ./ second) - (first_variance - second_variance) / 2,
          sqrt(first_variance + second_variance)};
}

/** Each study's proportions (row) from the logits of its breaks. */
matrix unbroken(matrix logits, array[] matrix pieces) {
  return exp(log_inv_logit(logits) * pieces[1]' + log1m_inv_logit(logits) * pieces[2]');
}

/** Size of the largest litter, or 1 if there is none. */
int largest_litter(array[,] int litters) {
  int largest = 1;
  for (l in 1 : size(litters)) {
    largest = max(largest, sum(litters[l]));
  }
  return largest;
}

/**
 * How many of a study's litters have more than j in a category: a row for each
 * study and category (studies running fastest), and columns j = 0, ..., J - 1.
 */
matrix litter_exceedances(array[,] int litters, array[] int study, int K, int C, int J) {
  matrix[K * C, J] tally = rep_matrix(0, K * C, J);
  for (l in 1 : size(study)) {
    for (c in 1 : C) {
      for (j in 1 : litters[l, c]) {
        tally[study[l] + K * (c - 1), j] += 1;
      }
    }
  }
  return tally;
}

/** For j = 0, ..., J - 1, how many litters hold more than j animals in all. */
vector size_exceedances(array[,] int litters, int J) {
  vector[J] tally = rep_vector(0, J);
  for (l in 1 : size(litters)) {
    for (j in 1 : sum(litters[l])) {
      tally[j] += 1;
    }
  }
  return tally;
}

/** The mean number of litter mates that an animal of each study has. */
vector litter_mates(array[,] int litters, array[] int study, vector sizes) {
  vector[rows(sizes)] pairs = rep_vector(0, rows(sizes));
  for (l in 1 : size(study)) {
    pairs[study[l]] += sum(litters[l]) * (sum(litters[l]) - 1);
  }
  return pairs ./ sizes;
}

/**
 * Log likelihood of Dirichlet-multinomial litters, less their multinomial
 * coefficients, at a cost that does not depend on the number of litters.
 *
 * @param shares Each study's proportions (row)
 * @param theta The litters' ICC / (1 - ICC)
 * @param by_cell, by_size From litter_exceedances and size_exceedances
 */
real litters_log_likelihood(matrix shares, real theta, matrix by_cell, vector by_size) {
  int J = rows(by_size);
  vector[J] steps = theta * linspaced_vector(J, 0, J - 1);
  return sum(by_cell .* log(rep_matrix(to_vector(shares), J) + rep_matrix(steps', rows(by_cell))))
         - dot_product(by_size, log1p(steps));
}
