# For the Prometheus Operator. The alert rules expect the job to be called weir.
apiVersion: monitoring.coreos.com/v1
kind: PodMonitor
metadata:
  name: weir
  labels:
    app.kubernetes.io/name: weir
spec:
  jobLabel: app.kubernetes.io/name
  selector:
    matchLabels:
      app.kubernetes.io/name: weir
  podMetricsEndpoints:
    - port: metrics
      interval: 15s
