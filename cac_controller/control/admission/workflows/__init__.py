"""What runs on the event loop, and takes a request from planning to its commands."""
