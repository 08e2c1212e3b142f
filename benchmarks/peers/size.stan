// The size-structured model with the lobster-size example's likelihoods, vectorised.
// It samples in fishbayes's own coordinates, which spares it the cost of the correlations.
functions {
  int unbounded(real bound) {
    return abs(bound) > 1e299;
  }
  real bounded(real free, row_vector prior) {
    return unbounded(prior[5]) ? prior[4] + exp(free)
                            : prior[4] + (prior[5] - prior[4]) * inv_logit(free);
  }
  vector bell(real slope, real sd, vector x) {
    return slope * x - square(x) / (2 * square(sd));
  }
}
data {
  int P, B, K, sexes, years, T, sources;
  int E, I, S, groups, filter_count, view_count, growth_count, exposure_count, seasons, bend_count;
  int measured;
  vector[P] centre;
  matrix[P, P] scale;
  matrix[P, 5] priors;
  array[P] int places;
  array[bend_count] int bent;
  matrix[bend_count, 3] bends;
  matrix[P, bend_count] pulls;
  array[20] int slots;
  vector[B] sizes;
  matrix[B, K] knot_basis;
  array[(sources + 1) * sexes, 2] int curves;
  array[exposure_count] vector[sexes * B] exposure;
  real reference_catch, limit;
  array[T, 6] int steps;
  array[E, 5] int landings;
  vector[E] landed;
  array[filter_count] vector[sexes * B] filters;
  array[growth_count, sexes] matrix[B, B] moults;
  array[growth_count] vector[sexes * B] stays;
  array[seasons] vector[sexes * B] entry;
  array[view_count, 2] int views;
  array[I, 4] int index_views;
  vector[I] log_index, variance;
  array[I] int group, cpue;
  array[S, 6] int sample_views;
  array[measured] int counted_bins;
  vector[measured] counts;
}
transformed data {
  int C = sexes * B;
  real knee = 0.9 * limit;
  matrix[groups, I] averaging = rep_matrix(0, groups, I);
  for (i in 1:I) averaging[group[i], i] = 1 / variance[i];
  for (g in 1:groups) averaging[g] /= sum(averaging[g]);
}
parameters {
  vector[P] z;
}
transformed parameters {
  vector[P] free = centre + scale * z;
  vector[P] theta;
  {
    vector[bend_count] bend;
    for (k in 1:bend_count) {
      real effect = bounded(free[bent[k]], priors[bent[k]]) ^ bends[k, 1];
      bend[k] = (effect - bends[k, 2]) / bends[k, 3] - (free[bent[k]] - centre[bent[k]]);
    }
    free += pulls * bend;
  }
  for (i in 1:P) theta[places[i]] = unbounded(priors[i, 4]) ? free[i] : bounded(free[i], priors[i]);
}
model {
  for (i in 1:P) {
    real value = theta[places[i]];
    if (priors[i, 1] == 1) value ~ normal(priors[i, 2], priors[i, 3]);
    else if (priors[i, 1] == 2) value ~ lognormal(priors[i, 2], priors[i, 3]);
    else inv_logit(free[i]) ~ beta(priors[i, 2], priors[i, 3]);
    if (!unbounded(priors[i, 5])) target += log_inv_logit(free[i]) + log1m_inv_logit(free[i]);
    else if (!unbounded(priors[i, 4])) target += free[i];
  }

  real sd = theta[slots[3]];
  real rho = theta[slots[4]];
  vector[years] deviation = theta[1:years] - log(theta[slots[2]]) + square(sd) / 2;
  deviation[1] ~ normal(0, sd);
  deviation[2:] ~ normal(rho * deviation[:years - 1], sd * sqrt(1 - square(rho)));
  vector[years] recruits = exp(theta[1:years]) * reference_catch;

  array[T + 1] vector[C] numbers;
  array[sources + 1] vector[C] selectivity;
  for (sex in 1:sexes) {
    int first = (sex - 1) * B + 1;
    vector[B] shape = bell(theta[slots[6] + sex - 1], theta[slots[7] + sex - 1], log(sizes))
                      + knot_basis * segment(theta, slots[8] + (sex - 1) * K, K);
    numbers[1, first:sex * B] = softmax(shape) * (theta[slots[5] + sex - 1] * reference_catch);
    for (source in 1:sources + 1) {
      array[2] int curve = curves[(source - 1) * sexes + sex];
      if (curve[1] == 1)
        selectivity[source, first:sex * B] = inv_logit(
          theta[slots[12] + curve[2]] + theta[slots[13] + curve[2]] * (sizes - sizes[1]));
      else if (curve[1] == 2)
        selectivity[source, first:sex * B] = exp(
          bell(theta[slots[14] + curve[2]], theta[slots[15] + curve[2]], sizes - 1));
      else selectivity[source, first:sex * B] = ones_vector(B);
    }
  }
  array[view_count] vector[C] seen;
  for (v in 1:view_count) seen[v] = selectivity[views[v, 1]] .* filters[views[v, 2]];
  array[exposure_count] vector[C] survival;
  for (r in 1:exposure_count) survival[r] = exp(-theta[slots[9]] * exposure[r]);
  real moult_survival = exp(-theta[slots[10]]);

  // The example's catches are of one sex each, so they do not overlap.
  for (t in 1:T) {
    vector[C] left = numbers[t];
    real wanted = 0;
    real removed = 0;
    for (e in steps[t, 5]:steps[t, 6]) {
      int a = landings[e, 4];
      int b = landings[e, 5];
      vector[b - a + 1] rate = seen[landings[e, 1], a:b];
      rate *= landed[e] / dot_product(numbers[t, a:b], rate);
      for (k in 1:b - a + 1)
        if (rate[k] > knee) rate[k] = knee + (limit - knee) * tanh((rate[k] - knee) / (limit - knee));
      vector[b - a + 1] taken = numbers[t, a:b] .* rate;
      left[a:b] -= taken;
      wanted += landed[e];
      removed += sum(taken);
    }
    if (wanted > 0) target += -square(log(wanted / removed) / 0.02) / 2;
    if (steps[t, 4] > 0) {
      vector[C] grown;
      for (sex in 1:sexes)
        grown[(sex - 1) * B + 1:sex * B] = moults[steps[t, 4], sex] * left[(sex - 1) * B + 1:sex * B];
      left = left .* stays[steps[t, 4]] + moult_survival * grown;
    }
    numbers[t + 1] = left .* survival[steps[t, 3]];
    if (max(entry[steps[t, 2]]) > 0) numbers[t + 1] += recruits[steps[t, 1]] * entry[steps[t, 2]];
  }

  vector[I] residual;
  for (i in 1:I) {
    array[4] int view = index_views[i];
    real log_seen = log(dot_product(numbers[view[1], view[3]:view[4]], seen[view[2], view[3]:view[4]]));
    residual[i] = log_index[i] - (cpue[i] < 0 ? log_seen : theta[slots[16] + cpue[i]] * log_seen);
  }
  residual ~ normal((averaging * residual)[group], sqrt(variance));

  for (s in 1:S) {
    array[6] int view = sample_views[s];
    int bins = view[4] - view[3] + 1;
    vector[bins] selected = numbers[view[1], view[3]:view[4]] .* seen[view[2], view[3]:view[4]];
    target += dot_product(
      counts[view[5]:view[6]],
      log(selected[counted_bins[view[5]:view[6]]] * ((1 - 1e-5 * bins) / sum(selected)) + 1e-5));
  }
}
