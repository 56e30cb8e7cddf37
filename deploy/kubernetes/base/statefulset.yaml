# Pod N pairs up with pod N of the other operator, so both run the same number of replicas.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: twinfer
spec:
  serviceName: twinfer
  replicas: 3
  # A pod is ready only once its twin is up, so none may wait for another to start.
  podManagementPolicy: Parallel
  selector:
    matchLabels: &pods
      app.kubernetes.io/name: twinfer
  template:
    metadata:
      labels: *pods
    spec:
      # A server drains for at most 30 s after SIGTERM, and clients move to other pairs at once.
      terminationGracePeriodSeconds: 40
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        seccompProfile: {type: RuntimeDefault}
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: {matchLabels: *pods}
      containers:
        - name: twinfer
          image: twinfer:0.1.0
          args: [serve, --config, /twinfer/config/server.toml, --ordinal, $(ORDINAL), --log, json]
          env:
            - name: ORDINAL
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
          ports:
            - {name: https, containerPort: 8441}
          startupProbe:
            httpGet: {path: /v2/health/live, port: https, scheme: HTTPS}
            periodSeconds: 2
            failureThreshold: 60
          # A lost link makes a pod unready but leaves it live: a restart would not bring the twin back.
          livenessProbe:
            httpGet: {path: /v2/health/live, port: https, scheme: HTTPS}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /v2/health/ready, port: https, scheme: HTTPS}
            periodSeconds: 3
            timeoutSeconds: 2
          # Keep the memory well above memory_mib in server.toml, which covers the model and the
          # stock but not the connections' buffers.
          resources:
            requests: {cpu: "2", memory: 2Gi}
            limits: {cpu: "2", memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: config, mountPath: /twinfer/config, readOnly: true}
            - {name: keys, mountPath: /twinfer/keys, readOnly: true}
            - {name: model, mountPath: /twinfer/model, readOnly: true}
      volumes:
        - name: config
          configMap: {name: twinfer}
        - name: keys
          secret: {secretName: twinfer-keys, defaultMode: 0440}
        # A Secret holds at most 1 MiB. docs/deploy.md shows a volume for a larger model.
        - name: model
          secret: {secretName: twinfer-model, defaultMode: 0440}
