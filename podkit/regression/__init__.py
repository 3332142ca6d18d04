"""What every regression shares, whether of signals or of hits: one curve, and its estimators."""
