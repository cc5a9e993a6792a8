"""`rkpipe init`: a config from what the files hold."""
