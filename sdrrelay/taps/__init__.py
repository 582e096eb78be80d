"""Where applications meet the chain: a TUN device or a UDP port at each end node."""
