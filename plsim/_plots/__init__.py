"""The plots. matplotlib is an extra, and is imported only when one is drawn."""
