"""The scope: a local web page that shows a running link, fed by a lossy tap."""

USUAL_PORT = 8642  # here, as the command line must not load the scope to say where the page is
