"""Sample streams over ZeroMQ, in the conventions of GNU Radio and srsRAN."""
