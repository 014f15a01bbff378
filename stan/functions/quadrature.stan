/**
 * Number of Gauss nodes that sum log(a + j) over j = 1, ..., largest to about
 * 1e-12 per term, whatever a >= 0 is.
 *
 * As a function of log(j) the summand is analytic within pi of the real axis,
 * so the error shrinks by the factor exp(2 asinh(2 pi / log(largest))) a node.
 */
int nodes_needed(int largest) {
  real gain = 2 * asinh(2 * pi() / log(largest + 1.0));
  int nodes = 1;
  while (nodes < largest && nodes * gain < 27) {
    nodes += 1;
  }
  return nodes;
}

/**
 * Gauss quadrature for a weighted sum over j = 1, 2, ..., taken in log(j):
 * the Lanczos recurrence, then the eigenvalues of its matrix (Golub-Welsch).
 *
 * @param weight Positive weight of each j; more than N of them
 * @param N Number of nodes
 * @return The nodes (row 1), on the scale of j, and their weights (row 2)
 */
matrix gauss_rule(vector weight, int N) {
  int J = rows(weight);
  vector[J] log_j = log(cumulative_sum(rep_vector(1, J)));
  vector[J] current = sqrt(weight / sum(weight));
  vector[J] carried = rep_vector(0, J);
  matrix[N, N] jacobi = rep_matrix(0, N, N);
  for (i in 1 : N) {
    jacobi[i, i] = dot_product(log_j, square(current));
    if (i < N) {
      vector[J] following = (log_j - jacobi[i, i]) .* current - carried;
      real norm = sqrt(dot_self(following));
      jacobi[i, i + 1] = norm;
      jacobi[i + 1, i] = norm;
      carried = norm * current;
      current = following / norm;
    }
  }
  return append_row(exp(eigenvalues_sym(jacobi))',
                    sum(weight) * square(row(eigenvectors_sym(jacobi), 1)));
}
