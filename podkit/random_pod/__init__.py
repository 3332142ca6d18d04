"""POD as a random curve: its Wasserstein mean, variance and quantiles."""
