"""The runtime: wiring is checked into a plan, whose groups run on workers under one frame clock."""
