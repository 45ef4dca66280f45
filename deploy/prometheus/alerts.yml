groups:
  - name: weir
    rules:
      - alert: WeirDown
        expr: up{job="weir"} == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: weir does not answer. If it is inline, no traffic passes.

      - alert: WeirPortDown
        expr: weir_port_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: A port has no link or no peer.

      - alert: WeirShedding
        expr: rate(weir_surge_shed_packets_total[2m]) > 0
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Packets are shed. `weir top` shows the costliest connections and rules.

      - alert: WeirMissingPackets
        expr: rate(weir_port_rx_missed_total[2m]) > 0.001 * rate(weir_port_rx_packets_total[2m])
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: A port loses over 0.1% of its packets before weir sees them. Add workers.

      - alert: WeirLosingEvents
        expr: increase(weir_events_total{result!="written"}[10m]) > 0
        labels: { severity: warning }
        annotations:
          summary: Events are lost to a full or slow disk, or their collector does not read them.

      - alert: WeirReloadFailed
        expr: weir_last_reload_successful == 0
        labels: { severity: warning }
        annotations:
          summary: The files on disk were refused, and the old ones are in force. The log says why.

      - alert: WeirEvictingConnections
        expr: rate(weir_connections_ended_total{reason=~"table_full|memory"}[2m]) > 0
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: Connections are evicted. Raise --max-connections or --inspection-memory.
