"""What a run tells its user beside the figures: warnings, and why little was delivered."""
