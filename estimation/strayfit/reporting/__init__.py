"""Tables, figures and HTML pages. Everything here reads results and fits nothing."""
