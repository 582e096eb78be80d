"""The simulated truth: path loss, fading and primary-user activity."""
