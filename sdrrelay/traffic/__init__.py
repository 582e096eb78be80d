"""Users' packets at the chain's two ends: when they come, where they wait, and how they are cut."""
