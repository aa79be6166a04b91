# One broker and a consumer, to try things out.
#
#   docker compose -f deploy/compose.yaml up --build --scale consumer=2
#   stream-sfm produce log.tsv --brokers 127.0.0.1:9092 --topic logs
#
# To add `stream-sfm serve` on port 8750:
#
#   export STREAM_SFM_TOKEN=$(openssl rand -hex 16)
#   docker compose -f deploy/compose.yaml --profile serve up --build
name: stream-sfm

services:
  kafka:
    image: apache/kafka:4.1.0
    ports:
      - 127.0.0.1:9092:9092
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: HOST://:9092,INSIDE://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INSIDE://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092 --list
      interval: 5s
      timeout: 20s
      retries: 20

  create-topic:
    image: apache/kafka:4.1.0
    depends_on:
      kafka:
        condition: service_healthy
    command: >
      /opt/kafka/bin/kafka-topics.sh --bootstrap-server kafka:19092
      --create --if-not-exists --topic logs --partitions 4

  # Each container gets a volume of its own from the image, so this service can be scaled.
  consumer:
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    depends_on:
      create-topic:
        condition: service_completed_successfully
    environment:
      STREAM_SFM_BROKERS: kafka:19092
      STREAM_SFM_TOPIC: logs
      STREAM_SFM_GROUP: triage
    ports:
      - 127.0.0.1::9464
    restart: unless-stopped
    stop_grace_period: 60s

  # Answers over HTTP with the group's model. It refuses to start without a token.
  server:
    profiles: [serve]
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [serve, --host=0.0.0.0]
    depends_on:
      - consumer
    environment:
      STREAM_SFM_BROKERS: kafka:19092
      STREAM_SFM_TOPIC: logs
      STREAM_SFM_GROUP: triage
      STREAM_SFM_TOKEN: ${STREAM_SFM_TOKEN:-}
    ports:
      - 127.0.0.1:8750:8750
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8750/healthz', timeout=5)"]
      start_period: 120s
    restart: unless-stopped
