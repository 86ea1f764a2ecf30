"""A page in the browser, on the user's own machine, that writes and runs a study by asking questions."""
