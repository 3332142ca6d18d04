"""Each paper's published figures, and synthetic stand-ins for its private data."""
