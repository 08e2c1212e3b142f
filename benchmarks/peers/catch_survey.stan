// fishbayes's default catch-survey model of one series, in the same backward parameterisation.
data {
  int T;
  vector[T] catches, M, log_recruit_index, log_postrecruit_index;
  array[T] int censored;
  real q_ratio;
  // Each prior's two arguments: log median and log sd, or a beta's alpha and beta.
  vector[2] mean_recruits, initial_postrecruits, catchability, recruit_sd, recruit_rho;
  vector[2] recruit_index_sd, postrecruit_index_sd, index_correlation;
}
parameters {
  real log_last, mu, log_q;
  vector[T] log_ratio;
  real<lower=0> sigma, sd_r, sd_p;
  real<lower=-1, upper=1> rho, r;
}
transformed parameters {
  vector[T] log_abundance;
  vector[T - 1] F;
  log_abundance[T] = log_last + log1p_exp(log_ratio[T]);
  for (i in 1:(T - 1)) {
    int t = T - i;
    real log_survivors = log_abundance[t + 1] - log1p_exp(log_ratio[t + 1]);
    real y = catches[t] * exp(-log_survivors);
    real f = log1p(y * exp(-M[t] / 2));
    for (step in 1:2) {
      real z = f + M[t];
      real dying = 1 - exp(-z);
      f *= exp(-(z + log(dying * f / (z * y))) / (1 + f * (1 / dying - 1 / z)));
    }
    F[t] = f;
    log_abundance[t] = log_survivors + f + M[t];
  }
}
model {
  vector[T] log_P = log_abundance - log1p_exp(log_ratio);
  vector[T] log_R = log_P + log_ratio;
  vector[T - 1] Z = F + head(M, T - 1);
  vector[T - 1] dying = 1 - exp(-Z);
  vector[T] error_r = log_recruit_index - log_q - log(q_ratio) - log_R;
  vector[T] given_r = log_q + log_P + r * sd_p / sd_r * error_r;
  real sd_given_r = sd_p * sqrt(1 - r ^ 2);

  mu ~ normal(mean_recruits[1], mean_recruits[2]);
  log_q ~ normal(catchability[1], catchability[2]);
  sigma ~ lognormal(recruit_sd[1], recruit_sd[2]);
  sd_r ~ lognormal(recruit_index_sd[1], recruit_index_sd[2]);
  sd_p ~ lognormal(postrecruit_index_sd[1], postrecruit_index_sd[2]);
  (rho + 1) / 2 ~ beta(recruit_rho[1], recruit_rho[2]);
  (r + 1) / 2 ~ beta(index_correlation[1], index_correlation[2]);
  log_P[1] - mu ~ normal(initial_postrecruits[1], initial_postrecruits[2]);
  log_R[1] ~ normal(mu, sigma);
  tail(log_R, T - 1) ~ normal(mu + rho * (head(log_R, T - 1) - mu), sigma * sqrt(1 - rho ^ 2));
  target += sum(log((1 - F ./ Z + F .* (1 - dying) ./ dying) ./ (1 + F ./ dying - F ./ Z)));
  target += -dot_self(square(F / 8));

  error_r ~ normal(0, sd_r);
  if (sum(censored) == 0) {
    log_postrecruit_index ~ normal(given_r, sd_given_r);
  } else {
    for (t in 1:T) {
      target += censored[t] ? normal_lcdf(log_postrecruit_index[t] | given_r[t], sd_given_r)
                            : normal_lpdf(log_postrecruit_index[t] | given_r[t], sd_given_r);
    }
  }
}
