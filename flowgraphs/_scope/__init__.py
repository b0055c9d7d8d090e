"""The scope: a local web page that shows a running link, fed by a lossy tap."""
