"""The controller's use cases: one package for each feature, on a shared `runtime` and `state`.

In every feature, `commands` run inside a transaction on the writer, the one thread that changes
networks. `planning` works on a snapshot and changes nothing. `workflows` run on the event loop, and
take a request from one to the other.
"""
