"""Single calls: admitting, changing and cancelling them, their price, and what is available."""
