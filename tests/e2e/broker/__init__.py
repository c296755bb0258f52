"""What the broker does that depends on its placement, on a kubelet or on the real operator."""
