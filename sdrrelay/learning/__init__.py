"""The Gymnasium environment, in which an agent takes the decisions of a simulated run."""
