"""Methods that regress the response on the flaw size."""
