# In each test, the instance "well" must stay quiet and "ill" must alert.
rule_files: [alerts.yml]
tests:
  - interval: 1m
    input_series:
      - { series: 'up{job="weir",instance="well"}', values: 1x20 }
      - { series: 'up{job="weir",instance="ill"}', values: 1x10 0x10 }
    alert_rule_test:
      - eval_time: 20m
        alertname: WeirDown
        exp_alerts:
          - exp_labels: { job: weir, instance: ill, severity: critical }
            exp_annotations:
              summary: weir does not answer. If it is inline, no traffic passes.

  - interval: 1m
    input_series:
      - { series: 'weir_port_up{job="weir",instance="well"}', values: 1x18 0 0 }
      - { series: 'weir_port_up{job="weir",instance="ill"}', values: 1x10 0x10 }
    alert_rule_test:
      - eval_time: 20m
        alertname: WeirPortDown
        exp_alerts:
          - exp_labels: { job: weir, instance: ill, severity: critical }
            exp_annotations:
              summary: A port has no link or no peer.

  - interval: 1m
    input_series:
      - { series: 'weir_surge_shed_packets_total{job="weir",instance="well"}', values: 0x5 9x15 }
      - { series: 'weir_surge_shed_packets_total{job="weir",instance="ill"}', values: 0+60x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: WeirShedding
        exp_alerts:
          - exp_labels: { job: weir, instance: ill, severity: warning }
            exp_annotations:
              summary: Packets are shed. `weir top` shows the costliest connections and rules.

  - interval: 1m
    input_series:
      - { series: 'weir_port_rx_missed_total{job="weir",instance="well"}', values: 0+5x20 }
      - { series: 'weir_port_rx_packets_total{job="weir",instance="well"}', values: 0+10000x20 }
      - { series: 'weir_port_rx_missed_total{job="weir",instance="ill"}', values: 0+50x20 }
      - { series: 'weir_port_rx_packets_total{job="weir",instance="ill"}', values: 0+10000x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: WeirMissingPackets
        exp_alerts:
          - exp_labels: { job: weir, instance: ill, severity: warning }
            exp_annotations:
              summary: A port loses over 0.1% of its packets before weir sees them. Add workers.

  - interval: 1m
    input_series:
      - { series: 'weir_events_total{job="weir",instance="well",result="ring_full"}', values: 3x20 }
      - { series: 'weir_events_total{job="weir",instance="ill",result="ring_full"}', values: 0x15 3x5 }
    alert_rule_test:
      - eval_time: 20m
        alertname: WeirLosingEvents
        exp_alerts:
          - exp_labels: { job: weir, instance: ill, severity: warning, result: ring_full }
            exp_annotations:
              summary: Events are lost to a full or slow disk, or their collector does not read them.

  - interval: 1m
    input_series:
      - { series: 'weir_last_reload_successful{job="weir",instance="well"}', values: 0x10 1x10 }
      - { series: 'weir_last_reload_successful{job="weir",instance="ill"}', values: 1x10 0x10 }
    alert_rule_test:
      - eval_time: 20m
        alertname: WeirReloadFailed
        exp_alerts:
          - exp_labels: { job: weir, instance: ill, severity: warning }
            exp_annotations:
              summary: The files on disk were refused, and the old ones are in force. The log says why.

  - interval: 1m
    input_series:
      - { series: 'weir_connections_ended_total{job="weir",instance="well",reason="memory"}', values: 0x15 0+60x5 }
      - { series: 'weir_connections_ended_total{job="weir",instance="ill",reason="memory"}', values: 0+60x20 }
    alert_rule_test:
      - eval_time: 20m
        alertname: WeirEvictingConnections
        exp_alerts:
          - exp_labels: { job: weir, instance: ill, severity: warning, reason: memory }
            exp_annotations:
              summary: Connections are evicted. Raise --max-connections or --inspection-memory.
