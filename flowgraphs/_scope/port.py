"""Where the page is, for the command line, which must not load the scope to say so."""

USUAL_PORT = 8642
