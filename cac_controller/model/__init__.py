"""Networks, calls and decisions as plain values, with their units and rules. No I/O."""
