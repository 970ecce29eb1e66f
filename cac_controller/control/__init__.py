"""The use cases: configure, submit, commit, admit, modify, cancel, and the timers."""
