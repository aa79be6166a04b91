# Alert rules for the consumer's /metrics. List this file under rule_files, and scrape the workers
# as the job stream-sfm, or change that name below. docs/runbook.md says what to do about each.
groups:
  - name: stream-sfm
    rules:
      - alert: StreamSfmDown
        expr: up{job="stream-sfm"} == 0 or absent(up{job="stream-sfm"})
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "A worker cannot be scraped." }
      - alert: StreamSfmUnhealthy
        expr: stream_sfm_healthy == 0
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "A worker is not serving; its /healthz says why." }
      - alert: StreamSfmPartitionStalled
        expr: stream_sfm_stalled_partitions > 0
        for: 5m
        labels: { severity: critical }
        annotations: { summary: "An input partition has no leader or does not move." }
      - alert: StreamSfmAllRecordsRefused
        expr: stream_sfm_bad_records_in_a_row >= 50
        for: 1m
        labels: { severity: critical }
        annotations: { summary: "Every record is refused; has the format changed?" }
      - alert: StreamSfmDeadLetters
        expr: rate(stream_sfm_dead_letters_total[10m]) > 0.01 * rate(stream_sfm_records_total[10m])
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Over 1% of the records become dead letters." }
      - alert: StreamSfmFallingBehind
        expr: stream_sfm_lag > 10000 and deriv(stream_sfm_lag[15m]) > 0
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "A partition's lag is large and growing." }
      - alert: StreamSfmReconnecting
        expr: increase(stream_sfm_failures_total[15m]) > 5
        labels: { severity: warning }
        annotations: { summary: "A worker keeps having to connect again." }
      - alert: StreamSfmLabelsMissTheirRecords
        expr: stream_sfm_unmatched_labels_share > 0.25
        for: 15m
        labels: { severity: warning }
        annotations: { summary: "Labels find no record; do both producers partition alike?" }
      - alert: StreamSfmNoRoomToWait
        expr: increase(stream_sfm_crowded_out_total[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "Records expire before their labels come for lack of room." }
      - alert: StreamSfmSuspectLabels
        expr: stream_sfm_in_episode == 1
        for: 2m
        labels: { severity: warning }
        annotations: { summary: "Recent labels contradict the model; is a labelling job broken?" }
      - alert: StreamSfmModelSwitched
        expr: increase(stream_sfm_model_switches_total[15m]) > 0
        labels: { severity: warning }
        annotations: { summary: "A fresh model replaced the old one; restore goes back." }
      - alert: StreamSfmModelTopicGrows
        expr: increase(stream_sfm_model_topic_cut_failures_total[1h]) > 0
        labels: { severity: warning }
        annotations: { summary: "Old entries of the model topic cannot be deleted." }
      - alert: StreamSfmHistoryNotKept
        expr: increase(stream_sfm_history_failures_total[1h]) > 0
        labels: { severity: warning }
        annotations: { summary: "A model could not be kept in the history." }
      - alert: StreamSfmCheckpointOld
        expr: stream_sfm_checkpoint_age_seconds > 1800
        for: 5m
        labels: { severity: warning }
        annotations: { summary: "No checkpoint for half an hour; is the disk full?" }
