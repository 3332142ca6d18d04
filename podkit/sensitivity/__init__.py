"""Which inputs matter to the POD."""
