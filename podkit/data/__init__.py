"""Files to tables, columns to checked observations, and scales."""
