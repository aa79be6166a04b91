apiVersion: v1
kind: Service
metadata:
  name: stream-sfm
spec:
  clusterIP: None
  selector:
    app: stream-sfm
  ports:
    - name: metrics
      port: 9464
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: stream-sfm
spec:
  serviceName: stream-sfm
  replicas: 2 # at most the number of partitions
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app: stream-sfm
  template:
    metadata:
      labels:
        app: stream-sfm
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "9464"
    spec:
      terminationGracePeriodSeconds: 60
      enableServiceLinks: false # their variables would begin with STREAM_SFM_ too
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: consumer
          image: stream-sfm
          args: [consume, --config, /etc/stream-sfm/consumer.toml]
          ports:
            - name: metrics
              containerPort: 9464
          # No liveness probe: /healthz fails while Kafka is away, and a restart would not help.
          readinessProbe:
            httpGet:
              path: /healthz
              port: metrics
          resources:
            requests:
              cpu: "1"
              memory: 2Gi
            limits:
              memory: 3Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: config, mountPath: /etc/stream-sfm, readOnly: true }
            - { name: password, mountPath: /run/secrets/kafka, readOnly: true }
      volumes:
        - name: config
          configMap:
            name: stream-sfm-config
        - name: password
          secret:
            secretName: stream-sfm-kafka
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 2Gi
