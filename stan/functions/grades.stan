// Ordered grades whose cumulative logits move together from study to study.

/** Number of cells with a count above zero; only they enter the likelihood. */
int filled_cells(array[,] int counts) {
  int N = 0;
  for (k in 1 : size(counts)) {
    for (c in 1 : size(counts[1])) {
      if (counts[k, c] > 0) {
        N += 1;
      }
    }
  }
  return N;
}

/** The group (row 1), category (row 2) and count (row 3) of each such cell. */
array[,] int cell_list(array[,] int counts, int N) {
  array[3, N] int cells;
  int i = 0;
  for (k in 1 : size(counts)) {
    for (c in 1 : size(counts[1])) {
      if (counts[k, c] > 0) {
        i += 1;
        cells[1, i] = k;
        cells[2, i] = c;
        cells[3, i] = counts[k, c];
      }
    }
  }
  return cells;
}

/** The matrix that turns C values into their C - 1 first cumulative sums. */
matrix cumulator(int C) {
  matrix[C - 1, C] ones = rep_matrix(0, C - 1, C);
  for (cut in 1 : C - 1) {
    for (c in 1 : cut) {
      ones[cut, c] = 1;
    }
  }
  return ones;
}

/**
 * A grade's proportion once the odds of "at most this grade" are multiplied
 * by `odds` at every cut. Unlike a difference of two cumulative
 * probabilities, this product stays exact for the rarest grades.
 *
 * @param share The grade's own proportion
 * @param below, above The proportions of all lower and of all higher grades
 */
vector shifted_shares(vector share, vector below, vector above, vector odds) {
  vector[rows(share)] ends = below .* odds + above;
  vector[rows(share)] moved = share .* odds;
  return moved ./ ((ends + share) .* (ends + moved));
}

/**
 * What each group (row) tells of a shift at each cut: these add up to its
 * Fisher information, at its own proportions.
 */
matrix shift_information(matrix x) {
  int C = cols(x);
  matrix[rows(x), C - 1] below = x * cumulator(C)';
  matrix[rows(x), C - 1] sizes = x * rep_matrix(1, C, C - 1);
  return below .* (sizes - below) .* (x[ : , 1 : C - 1] + x[ : , 2 : C]) ./ square(sizes);
}

/** Each group's own cumulative logits, kept finite. */
matrix rough_cuts(matrix x) {
  matrix[cols(x), cols(x) - 1] lower_grades = cumulator(cols(x))';
  return log(x * lower_grades + 0.25) - log(x * (1 - lower_grades) + 0.25);
}

/** The slope of each break's logit in a shift, at these proportions. */
vector break_slopes(vector pi, array[] matrix pieces) {
  vector[rows(pi)] slopes = pi .* (1 + pi - 2 * cumulative_sum(pi));
  return (pieces[1]' * slopes) ./ (pieces[1]' * pi) - (pieces[2]' * slopes) ./ (pieces[2]' * pi);
}
