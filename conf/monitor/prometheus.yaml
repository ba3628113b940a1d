# A model for each host that node_exporter runs on.
source:
  kind: prometheus
  url: http://127.0.0.1:9090
  step: 1m
  entity: instance
  queries:
    cpu: 1 - avg by (instance) (rate(node_cpu_seconds_total{mode="idle"}[2m]))
    load: node_load1
    memory: node_memory_MemAvailable_bytes
    received: sum by (instance) (rate(node_network_receive_bytes_total[2m]))
    sent: sum by (instance) (rate(node_network_transmit_bytes_total[2m]))
    disk_busy: max by (instance) (rate(node_disk_io_time_seconds_total[2m]))
