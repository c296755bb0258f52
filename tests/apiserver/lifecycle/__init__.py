"""A sandbox's life, with a test as its kubelet."""
