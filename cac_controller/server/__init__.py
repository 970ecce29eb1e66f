"""The gRPC service, its access rules and its metrics. It only translates."""
