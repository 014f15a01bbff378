// The Dirichlet-multinomial likelihood of a whole history, at a cost that
// depends on neither the number of groups nor (but for a logarithm) their size.
//
// With theta = 1 / concentration, and constants left out, it is
//   sum_c sum_j (groups with more than j in category c) * log(pi[c] + j theta)
//     -   sum_j (groups of more than j animals)         * log(1     + j theta).
// No large terms cancel as theta -> 0, as differences of lgamma would.

/** Size of each group (row) of a count table. */
array[] int group_sizes(array[,] int counts) {
  array[size(counts)] int sizes;
  for (k in 1 : size(counts)) {
    sizes[k] = sum(counts[k]);
  }
  return sizes;
}

/** How many elements of x exceed j, for j = 0, ..., max(x) - 1. */
vector exceedances(array[] int x) {
  int largest = max(x);
  vector[largest + 1] tally = rep_vector(0, largest + 1);
  for (value in x) {
    tally[value + 1] += 1;
  }
  return size(x) - cumulative_sum(head(tally, largest));
}

/**
 * One sum over j as N terms: the sum itself if it is that short, otherwise
 * j = 0 and a Gauss rule for the rest.
 *
 * @return Values of j (row 1) and their weights (row 2), padded with zeros
 */
matrix sum_terms(array[] int x, int N) {
  int J = max(x);
  vector[J] weight = exceedances(x);
  matrix[2, N] terms = rep_matrix(0, 2, N);
  if (J > N) {
    terms[2, 1] = weight[1];
    terms[ : , 2 : N] = gauss_rule(weight[2 : J], N - 1);
  } else {
    for (j in 1 : J) {
      terms[1, j] = j - 1;
      terms[2, j] = weight[j];
    }
  }
  return terms;
}

/** Number of terms that each of the likelihood's sums is reduced to. */
int terms_needed(array[,] int counts) {
  return 1 + nodes_needed(max(group_sizes(counts)));
}

/**
 * All that the likelihood needs to know about the data.
 *
 * @return Values of j (element 1) and their weights (element 2), N for each
 *   category and then N for the group sizes
 */
array[] vector likelihood_terms(array[,] int counts, int N) {
  int C = size(counts[1]);
  matrix[2, N] sizes = sum_terms(group_sizes(counts), N);
  matrix[N, C + 1] j;
  matrix[N, C + 1] weight;
  for (c in 1 : C) {
    matrix[2, N] terms = sum_terms(counts[ : , c], N);
    j[ : , c] = terms[1]';
    weight[ : , c] = terms[2]';
  }
  j[ : , C + 1] = sizes[1]';
  weight[ : , C + 1] = -sizes[2]';
  return {to_vector(j), to_vector(weight)};
}

/**
 * Log likelihood of the history, less its multinomial coefficients.
 *
 * @param pi Mean proportions
 * @param logit_icc Logit of the intraclass correlation, which is log(theta)
 * @param terms From likelihood_terms(counts, N)
 */
real log_likelihood(vector pi, real logit_icc, array[] vector terms, int N) {
  vector[rows(terms[1])] start = to_vector(rep_matrix(append_row(pi, 1)', N));
  return dot_product(terms[2], log(start + exp(logit_icc) * terms[1]));
}
