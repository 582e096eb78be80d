"""Finds the bursts in a whole recording, with no prior knowledge of its noise.

The samples are reduced to powers on three scales. A *window* (64 samples by default) is what the
energy detector judges. A *block* is about 8 samples, and gives exact edges. A *long window* is 16
windows, and finds weak signals. Windows are read in *stretches* of several thousand.

1. `window_store` reads the samples once, and stores the powers.
2. `noise_profile` measures the noise floor and its spread.
3. `spikes` marks impulsive noise, which the later steps leave out.
4. `finder` decides which windows are busy.
5. `pulses` finds the edges of each run of busy windows (a *pulse*), and joins pulses into bursts.
6. `steady_signal` looks in the spectrum for a signal that is never off.

"Digital silence" means samples that are exactly zero.
"""
