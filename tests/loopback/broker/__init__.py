"""The broker between a client and the test hosts. What depends on the placement is tested on the cluster."""
