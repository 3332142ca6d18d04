"""The course in a reader's folder, and the checks and marks of its assignments."""
