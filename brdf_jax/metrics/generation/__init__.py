"""Tables 1 and 3: how well a set of generated shapes matches a reference set."""
