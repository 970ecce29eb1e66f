# A DiffServ domain: four border routers with hoses, on a ring with one core router across it.
hoses:
  - {node: zrh, ingress: 8G, egress: 8G}
  - {node: gva, ingress: 8G, egress: 8G}
  - {node: bsl, ingress: 3G, egress: 3G}
  - {node: lug, ingress: 2G, egress: 2G}
links:
  - {a: zrh, b: brn, capacity: 10G}
  - {a: brn, b: gva, capacity: 10G}
  - {a: zrh, b: bsl, capacity: 5G}
  - {a: bsl, b: gva, capacity: 5G}
  - {a: zrh, b: lug, capacity: 2500M}
  - {a: lug, b: gva, capacity: 2500M}
classes:
  - {name: voice, dscp: 46, share: 0.3}
  - {name: assured, dscp: 10}
