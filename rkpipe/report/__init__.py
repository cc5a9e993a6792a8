"""Tables, figures and the HTML page, made from the artifacts alone."""
