"""A simulated market with a known truth. It is not drawn from any of rkpipe's models."""
