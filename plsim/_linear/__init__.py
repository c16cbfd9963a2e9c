"""The whitened rows, and the linear model that every fit nests."""
