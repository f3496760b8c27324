"""What turns the manual's Markdown into the site. `docs/build.py` runs it."""
