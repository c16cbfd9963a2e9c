"""The papers' way to fit: local lines along one index."""
