apiVersion: v1
kind: Service
metadata:
  name: stream-sfm
spec:
  clusterIP: None
  publishNotReadyAddresses: true # the metrics of an unhealthy worker matter most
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
          # The first start compiles for the CPU, and a newcomer reads the model topic.
          startupProbe:
            httpGet: { path: /livez, port: metrics }
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 120
          # /livez fails only if the loop hangs. /healthz also fails while Kafka is away, when a
          # restart would not help.
          livenessProbe:
            httpGet: { path: /livez, port: metrics }
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /healthz, port: metrics }
            timeoutSeconds: 5
          # For the default memory_mb, and four partitions a worker whose waiting records are at
          # their limit. See the sizing guide in docs/scaling.md.
          resources:
            requests:
              cpu: "1"
              memory: 3Gi
            limits:
              memory: 6Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - { name: data, mountPath: /data }
            - { name: config, mountPath: /etc/stream-sfm, readOnly: true }
            - { name: kafka, mountPath: /run/secrets/kafka, readOnly: true }
            - { name: scratch, mountPath: /tmp }
      volumes:
        - name: config
          configMap:
            name: stream-sfm-config
        - name: kafka # the password, and a private authority's certificate
          secret:
            secretName: stream-sfm-kafka
        - name: scratch
          emptyDir: {}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests:
            storage: 2Gi
