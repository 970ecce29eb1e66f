"""One module for each view, with the actions that it offers. They run on threads."""
