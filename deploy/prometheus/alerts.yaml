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
      - alert: StreamSfmLabelsStopped
        # If your labels come in batches, or later than an hour, raise the 3600.
        expr: >
          min by (job) (stream_sfm_seconds_since_label) > 3600
          and sum by (job) (increase(stream_sfm_outputs_total[1h])) > 100
        labels: { severity: warning }
        annotations: { summary: "Records are answered, but no label has come for an hour." }
      - alert: StreamSfmFieldStopped
        expr: stream_sfm_field_stopped == 1
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "A field that is read has stopped coming; was it renamed?" }
      - alert: StreamSfmIdsAnsweredTwice
        expr: rate(stream_sfm_ids_answered_twice_total[10m]) > 0.1 * rate(stream_sfm_outputs_total[10m])
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "Over 10% of the outputs repeat an id; are labels taken for records?" }
      - alert: StreamSfmLossRising
        # The mean loss of half an hour against that of the day before, if there are labels enough
        # and the model is not still nearly perfect.
        expr: >
          sum by (job) (increase(stream_sfm_loss_total[30m]))
          / sum by (job) (increase(stream_sfm_labels_total[30m]))
          > 1.5 * sum by (job) (increase(stream_sfm_loss_total[1d] offset 30m))
          / sum by (job) (increase(stream_sfm_labels_total[1d] offset 30m))
          and sum by (job) (increase(stream_sfm_labels_total[30m])) >= 200
          unless max by (job) (stream_sfm_log_loss) < 0.05
        for: 10m
        labels: { severity: warning }
        annotations: { summary: "The loss is half as high again as over the last day." }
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
