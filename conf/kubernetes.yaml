# A router on each node that has the label hitless=router. A rollout replaces one pod at a time, and loses no packet if
# the new image is on the nodes beforehand. The nodes need conf/sysctl.conf, and for LDP or RSVP-TE a kernel with MPLS.
apiVersion: v1
kind: Secret
metadata: { name: hitless, namespace: kube-system }
stringData: # a file for each node, by the node's name
  node-1.yaml: |
    router-id: 10.255.0.1
    on-sigterm: restart
    metrics: { listen: "127.0.0.1:9342" }
    ospf:
      areas:
        - id: 0
          interfaces:
            - { name: eth1, type: point-to-point }
            - { name: lo, passive: true }
---
apiVersion: apps/v1
kind: DaemonSet
metadata: { name: hitless, namespace: kube-system }
spec:
  selector:
    matchLabels: { app: hitless }
  minReadySeconds: 10
  updateStrategy: # a restarting router cannot help its neighbor, and two pods cannot share a node
    type: RollingUpdate
    rollingUpdate: { maxUnavailable: 1, maxSurge: 0 }
  template:
    metadata:
      labels: { app: hitless }
    spec:
      nodeSelector: { hitless: router }
      tolerations: [{ operator: Exists }]
      priorityClassName: system-node-critical
      hostNetwork: true # the routes live in the network namespace, so it has to outlive the pod
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 40
      containers:
        - name: hitless
          image: hitless:0.1.0 # built from the Dockerfile, and pushed to your registry
          env:
            - name: NODE
              valueFrom: { fieldRef: { fieldPath: spec.nodeName } }
            - { name: HITLESS_CONFIG, value: /etc/hitless/$(NODE).yaml }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL], add: [NET_ADMIN, NET_RAW, NET_BIND_SERVICE] }
          resources:
            requests: { cpu: 100m, memory: 256Mi }
          readinessProbe:
            httpGet: { host: 127.0.0.1, port: 9342, path: /readyz }
            periodSeconds: 2
            timeoutSeconds: 3
          livenessProbe:
            httpGet: { host: 127.0.0.1, port: 9342, path: /healthz }
            initialDelaySeconds: 10
            timeoutSeconds: 3
          volumeMounts:
            - { name: config, mountPath: /etc/hitless, readOnly: true }
            - { name: run, mountPath: /run/hitless }
            - { name: state, mountPath: /var/lib/hitless }
      volumes:
        - name: config
          secret: { secretName: hitless, defaultMode: 256 } # read by root alone
        - name: run
          hostPath: { path: /run/hitless, type: DirectoryOrCreate }
        - name: state
          hostPath: { path: /var/lib/hitless, type: DirectoryOrCreate }
