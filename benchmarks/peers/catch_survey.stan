// fishbayes's default catch-survey model of one series, with the drifting level integrated out.
data {
  int T;
  vector[T - 1] log_catch, catch_sd;
  vector[T] M, log_recruit_index, log_postrecruit_index;
  real q_ratio, persistence;
  // Each prior's two arguments: log median and log sd, a beta's alpha and beta, or its ends.
  vector[2] mean_recruits, initial_postrecruits, catchability;
  vector[2] recruit_sd, recruit_rho, recruit_drift_sd;
  vector[2] mean_fishing_mortality, fishing_sd, fishing_rho, fishing_response;
  vector[2] recruit_index_sd, postrecruit_index_sd, index_correlation;
}
parameters {
  real mu, log_first, log_q, mu_f;
  vector[T] log_R;
  vector[T - 1] log_F;
  real<lower=0> sigma, drift, sigma_f, sd_r, sd_p;
  real<lower=-1, upper=1> rho, r;
  real<lower=0, upper=1> rho_f;
  real<lower=fishing_response[1], upper=fishing_response[2]> response;
}
transformed parameters {
  vector[T] log_abundance;
  vector[T - 1] F = exp(log_F);
  log_abundance[1] = log_sum_exp(mu + log_first, log_R[1]);
  for (t in 2:T) {
    log_abundance[t] = log_sum_exp(log_abundance[t - 1] - F[t - 1] - M[t - 1], log_R[t]);
  }
}
model {
  vector[T - 1] Z = F + head(M, T - 1);
  vector[T] log_P = append_row(mu + log_first, head(log_abundance, T - 1) - Z);
  vector[T] error_r = log_recruit_index - log_q - log(q_ratio) - log_R;
  real log_usual = mu - log1m_exp(-exp(mu_f) - mean(M));
  vector[T - 1] expected_f = mu_f - response * (head(log_abundance, T - 1) - log_usual);
  vector[T] surprise, variance;
  real long_level = square(drift) / (1 - square(persistence));
  real long_deviation = square(sigma);
  real level = 0, deviation = 0, v_level = long_level, v_both = 0, v_deviation = long_deviation;
  for (t in 1:T) {
    real a = v_level + v_both, b = v_both + v_deviation;
    surprise[t] = log_R[t] - mu - level - deviation;
    variance[t] = a + b;
    real gain_a = a / variance[t], gain_b = b / variance[t];
    level = persistence * (level + gain_a * surprise[t]);
    deviation = rho * (deviation + gain_b * surprise[t]);
    v_level = long_level + square(persistence) * (v_level - a * gain_a - long_level);
    v_both = persistence * rho * (v_both - a * gain_b);
    v_deviation = long_deviation + square(rho) * (v_deviation - b * gain_b - long_deviation);
  }

  mu ~ normal(mean_recruits[1], mean_recruits[2]);
  log_first ~ normal(initial_postrecruits[1], initial_postrecruits[2]);
  log_q ~ normal(catchability[1], catchability[2]);
  mu_f ~ normal(mean_fishing_mortality[1], mean_fishing_mortality[2]);
  sigma ~ lognormal(recruit_sd[1], recruit_sd[2]);
  drift ~ lognormal(recruit_drift_sd[1], recruit_drift_sd[2]);
  sigma_f ~ lognormal(fishing_sd[1], fishing_sd[2]);
  sd_r ~ lognormal(recruit_index_sd[1], recruit_index_sd[2]);
  sd_p ~ lognormal(postrecruit_index_sd[1], postrecruit_index_sd[2]);
  (rho + 1) / 2 ~ beta(recruit_rho[1], recruit_rho[2]);
  (r + 1) / 2 ~ beta(index_correlation[1], index_correlation[2]);
  rho_f ~ beta(fishing_rho[1], fishing_rho[2]);

  surprise ~ normal(0, sqrt(variance));
  log_F[1] ~ normal(expected_f[1], sigma_f);
  tail(log_F, T - 2) ~ student_t(4, tail(expected_f, T - 2) + rho_f * head(log_F - expected_f, T - 2),
                                 sigma_f * sqrt(1 - square(rho_f)));

  log_catch ~ normal(head(log_abundance, T - 1) + log_F - log(Z) + log1m_exp(-Z), catch_sd);
  error_r ~ normal(0, sd_r);
  log_postrecruit_index ~ normal(log_q + log_P + r * sd_p / sd_r * error_r, sd_p * sqrt(1 - square(r)));
}
