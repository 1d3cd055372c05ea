# Each alert has an entry in the runbook, docs/monitoring.md.
# Replicas of the TTP count separately, so counters are summed. They report the same state, so gauges take the max.
groups:
  - name: credid-vendors
    rules:
      - alert: VendorSilent
        expr: |
          sum by (vendor) (increase(credid_votes_total{status=~"silent|error"}[10m]))
            / sum by (vendor) (increase(credid_votes_total[10m])) > 0.1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.vendor }} gave no usable answer on {{ $value | humanizePercentage }} of texts"
          runbook: docs/monitoring.md#vendorsilent

      - alert: VendorLying
        expr: |
          sum by (vendor) (increase(credid_votes_total{status="refuted"}[1h])) > 0
            or sum by (vendor) (increase(credid_canaries_total{result="claimed"}[1h])) > 0
        labels:
          severity: critical
        annotations:
          summary: "{{ $labels.vendor }} was refuted by the TTP, or claimed a canary, in the last hour"
          runbook: docs/monitoring.md#vendorlying

      - alert: VendorSuspended
        expr: max by (vendor) (credid_vendor_suspended) == 1
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.vendor }} is suspended, and its word counts for nothing"
          runbook: docs/monitoring.md#vendorsuspended

      - alert: TokenizerFailing
        expr: sum by (vendor) (increase(credid_unread_texts_total[1h])) > 0
        labels:
          severity: warning
        annotations:
          summary: "A tokenizer of {{ $labels.vendor }}'s failed in the TTP's search in the last hour"
          runbook: docs/monitoring.md#tokenizerfailing

      # A vendor that only holds seeds in hand draws at most 2 x 64 an hour for each process, by default.
      - alert: SeedsWithoutGenerations
        expr: |
          sum by (vendor) (increase(credid_seeds_issued_total[1h])) > 256
            unless sum by (vendor) (increase(credid_generation_events_total[1h])) > 0
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.vendor }} drew seeds in the last hour, and reported no generation"
          runbook: docs/monitoring.md#seedswithoutgenerations

      # A chat model at everyday settings gives about 10 nats for each 100 tokens, and unmarked text about 1.
      - alert: MarksWeak
        expr: |
          sum by (vendor) (increase(credid_mark_strength_bucket{le=~"3|3.0"}[1h]))
            / sum by (vendor) (increase(credid_mark_strength_count[1h])) > 0.5
            and sum by (vendor) (increase(credid_mark_strength_count[1h])) >= 20
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: "{{ $value | humanizePercentage }} of {{ $labels.vendor }}'s long replies carry almost no mark"
          runbook: docs/monitoring.md#marksweak

  - name: credid-pipeline
    rules:
      # The last clause keeps a backlog that came at once, and is draining, from counting as growth.
      - alert: LagGrowing
        expr: |
          sum by (role, vendor) (credid_consumer_lag) > 100
            and sum by (role, vendor) (deriv(credid_consumer_lag[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The {{ $labels.role }}{{ with $labels.vendor }} of {{ . }}{{ end }} is {{ $value }} records behind, and losing ground"
          runbook: docs/monitoring.md#laggrowing

      # A worker finds a loss as it starts, so the counter may be above zero in its first scrape, which is no increase.
      - alert: RecordsLost
        expr: |
          sum by (role, vendor, cause) (
            increase(credid_lost_records_total[1h]) > 0
              or (credid_lost_records_total > 0 unless credid_lost_records_total offset 1h)
          )
        labels:
          severity: critical
        annotations:
          summary: "The {{ $labels.role }}{{ with $labels.vendor }} of {{ . }}{{ end }} lost records in the last hour: {{ $labels.cause }}"
          runbook: docs/monitoring.md#recordslost

      - alert: TopicRewound
        expr: |
          sum by (role, vendor) (
            increase(credid_rewinds_total[1h]) > 0 or (credid_rewinds_total > 0 unless credid_rewinds_total offset 1h)
          )
        labels:
          severity: critical
        annotations:
          summary: "The topic of the {{ $labels.role }}{{ with $labels.vendor }} of {{ . }}{{ end }} was cut short or made anew"
          runbook: docs/monitoring.md#topicrewound

      - alert: BacklogNearsRetention
        expr: max by (role, vendor) (max_over_time(credid_backlog_retention_ratio[5m])) > 0.5
        labels:
          severity: critical
        annotations:
          summary: "Records that wait for the {{ $labels.role }}{{ with $labels.vendor }} of {{ . }}{{ end }} are past half of their retention"
          runbook: docs/monitoring.md#backlognearsretention

      - alert: VerdictsStopped
        expr: |
          (max(credid_open_audits) > 0 or sum(credid_consumer_lag{role="dispatcher"}) > 0)
            unless sum(increase(credid_verdicts_total[5m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: Texts are waiting, and no verdict has been reached for five minutes or more
          runbook: docs/monitoring.md#verdictsstopped

      # Texts that wait before a dead dispatcher show in no metric, so VerdictsStopped cannot see them.
      - alert: RoleDown
        expr: |
          max by (role, vendor) (credid_ready) == 0
            or absent(credid_ready{role="ttp"})
            or absent(credid_ready{role="dispatcher"})
            or absent(credid_ready{role="voter"})
            or absent(credid_ready{role="recorder"})
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "No {{ $labels.role }}{{ with $labels.vendor }} of {{ . }}{{ end }} is ready"
          runbook: docs/monitoring.md#roledown

      - alert: ProxyMissing
        expr: max(credid_proxy_missing) == 1
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A checker could not load its proxy model, so fewer short texts are attributed
          runbook: docs/monitoring.md#proxymissing

      # With 200 texts on each side, chance alone moves the difference by at most 0.05 (one standard deviation).
      - alert: DetectionRateShifted
        expr: |
          abs(
            sum(increase(credid_verdicts_total{outcome="attributed"}[1h]))
              / sum(increase(credid_verdicts_total{outcome!="rejected"}[1h]))
            - sum(increase(credid_verdicts_total{outcome="attributed"}[1d] offset 1h))
              / sum(increase(credid_verdicts_total{outcome!="rejected"}[1d] offset 1h))
          ) > 0.2
            and sum(increase(credid_verdicts_total{outcome!="rejected"}[1h])) >= 200
            and sum(increase(credid_verdicts_total{outcome!="rejected"}[1d] offset 1h)) >= 200
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: The last hour's detection rate is more than 20 points from that of the day before it
          runbook: docs/monitoring.md#detectionrateshifted
