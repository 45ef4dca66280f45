# A passive IDS on each node that is labelled weir=enabled, on a virtual function that sees mirrored traffic.
# The image, the SR-IOV resource, the network and the folder of rules are yours to name.
apiVersion: apps/v1
kind: DaemonSet
metadata:
  name: weir
  labels:
    app.kubernetes.io/name: weir
spec:
  selector:
    matchLabels:
      app.kubernetes.io/name: weir
  template:
    metadata:
      labels:
        app.kubernetes.io/name: weir
      annotations:
        k8s.v1.cni.cncf.io/networks: weir-mirror
    spec:
      nodeSelector:
        weir: enabled
      automountServiceAccountToken: false
      containers:
        - name: weir
          image: weir:0.1.0
          # The device plugin sets the variable, and only a shell can expand one of that kind.
          command: [/bin/sh, -c]
          args:
            - >-
              exec weir run --port "pci:$PCIDEVICE_INTEL_COM_WEIR"
              --rules /etc/weir/rules --eve - --metrics 0.0.0.0:9347
          ports:
            - name: metrics
              containerPort: 9347
          resources:
            # Whole CPUs, and no requests that differ, let the static CPU manager set cores aside.
            limits:
              cpu: "2"
              memory: 2Gi
              hugepages-2Mi: 512Mi
              intel.com/weir: "1"
          livenessProbe:
            httpGet: { path: /healthz, port: metrics }
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
              add: [IPC_LOCK, NET_ADMIN, NET_RAW]
          volumeMounts:
            - { name: hugepages, mountPath: /dev/hugepages }
            - { name: rules, mountPath: /etc/weir/rules, readOnly: true }
            - { name: state, mountPath: /var/lib/weir }
            - { name: run, mountPath: /run }
      volumes:
        - name: hugepages
          emptyDir: { medium: HugePages }
        # A whole rule set is larger than a ConfigMap may be.
        - name: rules
          hostPath: { path: /etc/weir/rules, type: Directory }
        - name: state
          emptyDir: {}
        - name: run
          emptyDir: { medium: Memory }
