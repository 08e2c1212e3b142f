from .cross_validation import loo as loo
from .cross_validation import loo_points as loo_points
from .influence import prior_sensitivity as prior_sensitivity
from .influence import prior_to_posterior as prior_to_posterior
from .misfit import residuals as residuals
from .misfit import runs_tests as runs_tests
from .predictive import predictive_checks as predictive_checks
from .predictive import predictive_intervals as predictive_intervals
