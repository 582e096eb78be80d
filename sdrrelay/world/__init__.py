"""The simulated world: path loss, fading and primary-user activity.

The nodes and the planner never see these true values, only what they measure.
"""
