"""The algorithms of T. Erlebach, "Call Admission Control for Advance Reservation Requests with
Alternatives", TIK Report 142, ETH Zürich, 2002. docs/algorithms.md maps its theorems to them."""
