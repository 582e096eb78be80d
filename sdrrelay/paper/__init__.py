"""The paper's ideal model (`ideal`), and the jobs that use it: `evaluate` and `reproduce`."""
