// The channel options that any client of the controller should set.
export const options = {
  // A large network is one message, and can pass the default of 4 MiB.
  "grpc.max_receive_message_length": 64 * 2 ** 20,
  // A watch on a connection that has gone silent fails within 20 seconds.
  "grpc.keepalive_time_ms": 10_000,
  "grpc.keepalive_timeout_ms": 8_000,
  // A new client makes a new connection, so a balancer can choose another replica after UNAVAILABLE.
  "grpc.use_local_subchannel_pool": 1,
};
