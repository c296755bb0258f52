"""The chart and the four kinds as GitOps tools and Prometheus see them."""
