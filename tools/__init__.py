"""What the Makefile runs to build and check installs, on pip and the standard library alone."""
