"""The distributions of a response, a class for each."""
