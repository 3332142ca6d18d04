"""The estimators that assume no distribution for the scatter: Binomial-Berens and quantiles."""
