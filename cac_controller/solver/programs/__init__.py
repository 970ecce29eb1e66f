"""Linear and integer programs, stated in PuLP and solved by HiGHS in a process of its own."""
