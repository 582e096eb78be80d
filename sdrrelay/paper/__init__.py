"""The ideal model and the paper's figures."""
