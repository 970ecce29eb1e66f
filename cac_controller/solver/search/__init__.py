"""The search for profit. Whatever it finds is feasible, and it proves little."""
