# Three sites on a triangle. Each direction of a link has the capacity to itself.
links:
  - {a: zrh, b: gva, capacity: 10G, latency: 3ms}
  - {a: zrh, b: bsl, capacity: 4G, latency: 1ms}
  - {a: bsl, b: gva, capacity: 4G, latency: 3ms}
