# `stream-sfm serve`, answering over HTTP with the workers' latest model.
apiVersion: v1
kind: Service
metadata:
  name: stream-sfm-serve
spec:
  selector:
    app: stream-sfm-serve
  ports:
    - name: http
      port: 8750
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-sfm-serve
spec:
  replicas: 2
  selector:
    matchLabels:
      app: stream-sfm-serve
  template:
    metadata:
      labels:
        app: stream-sfm-serve
    spec:
      enableServiceLinks: false # their variables would begin with STREAM_SFM_ too
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        fsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: server
          image: stream-sfm
          args:
            - serve
            - --host=0.0.0.0
            - --token-file=/run/secrets/serve/token
            - --config=/etc/stream-sfm/consumer.toml
          ports:
            - name: http
              containerPort: 8750
          # It is ready once it has a model, and stays so while Kafka is away.
          readinessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          # While it changes models it holds three: the topic's, the one in use, and the next.
          resources:
            requests:
              cpu: "1"
              memory: 1Gi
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
            - { name: kafka, mountPath: /run/secrets/kafka, readOnly: true }
            - { name: token, mountPath: /run/secrets/serve, readOnly: true }
            - { name: scratch, mountPath: /tmp }
      volumes:
        - name: config
          configMap:
            name: stream-sfm-config
        - name: kafka
          secret:
            secretName: stream-sfm-kafka
        - name: token
          secret:
            secretName: stream-sfm-serve
        - name: data
          emptyDir: {}
        - name: scratch
          emptyDir: {}
