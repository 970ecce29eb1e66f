"""Fixed limits on input. docs/api.md lists them; those an operator sets are server options."""

NAME_LENGTH = 256
PREFIX_LENGTH = 64
TOKEN_LENGTH = 2048  # a page token or a resource's name, which are made of names
ALTERNATIVES_PER_CALL = 100
EXCLUSIONS_PER_CALL = 100
CALLS_PER_REQUEST = 10_000
MESSAGE_BYTES = 64 * 2**20
LINKS_OR_HOSES = 20_000
TRAFFIC_CLASSES = 16
MAINTENANCE_WINDOWS = 10_000
QUOTAS = 10_000
BANDWIDTH = 2**63 - 1
PROFIT = 1e30
LATENCY_US = 3600 * 10**6
LAST_SECOND = 253_402_300_799  # 9999-12-31T23:59:59Z, where protobuf's Timestamp ends
TIME_LIMIT_SECONDS = 86_400
