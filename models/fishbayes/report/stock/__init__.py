"""An assessment's page: each stock's summary, status, assumptions and fit."""
