# For `promtool test rules`. Each case shows an alert firing, beside a look-alike that must not fire.
rule_files: [../../../ops/monitoring/alerts.yml]
evaluation_interval: 1m

tests:
  - name: a vendor stops answering, and one that misses a few texts is left alone
    interval: 1m
    input_series:
      - { series: 'credid_votes_total{vendor="acme", status="no_match", instance="a"}', values: 0+10x20 200x30 }
      - { series: 'credid_votes_total{vendor="acme", status="silent", instance="a"}', values: 0x20 5+5x30 }
      - { series: 'credid_votes_total{vendor="acme", status="error", instance="b"}', values: 0x20 5+5x30 }
      - { series: 'credid_votes_total{vendor="borealis", status="no_match", instance="a"}', values: 0+19x50 }
      - { series: 'credid_votes_total{vendor="borealis", status="silent", instance="b"}', values: 0+1x50 }
    alert_rule_test:
      - { alertname: VendorSilent, eval_time: 24m, exp_alerts: [] }
      - alertname: VendorSilent
        eval_time: 40m
        exp_alerts:
          - exp_labels: { vendor: acme, severity: warning }
            exp_annotations:
              summary: acme gave no usable answer on 100% of texts
              runbook: docs/monitoring.md#vendorsilent

  - name: one refuted vote or one claimed canary is enough, and a restart is not
    interval: 1m
    input_series:
      - { series: 'credid_votes_total{vendor="acme", status="refuted"}', values: 0x10 1x90 }
      - { series: 'credid_canaries_total{vendor="borealis", result="claimed"}', values: 0x10 1x90 }
      - { series: 'credid_canaries_total{vendor="cygnus", result="passed"}', values: 0+1x100 }
      - { series: 'credid_votes_total{vendor="cygnus", status="refuted"}', values: 3x10 0x90 }
    alert_rule_test:
      - { alertname: VendorLying, eval_time: 9m, exp_alerts: [] }
      - alertname: VendorLying
        eval_time: 12m
        exp_alerts:
          - exp_labels: { vendor: acme, severity: critical }
            exp_annotations:
              summary: acme was refuted by the TTP, or claimed a canary, in the last hour
              runbook: docs/monitoring.md#vendorlying
          - exp_labels: { vendor: borealis, severity: critical }
            exp_annotations:
              summary: borealis was refuted by the TTP, or claimed a canary, in the last hour
              runbook: docs/monitoring.md#vendorlying
      - { alertname: VendorLying, eval_time: 80m, exp_alerts: [] }

  - name: two replicas report one suspension
    interval: 1m
    input_series:
      - { series: 'credid_vendor_suspended{vendor="acme", instance="a"}', values: 0 0 1 1 0 }
      - { series: 'credid_vendor_suspended{vendor="acme", instance="b"}', values: 0 0 1 1 0 }
    alert_rule_test:
      - alertname: VendorSuspended
        eval_time: 3m
        exp_alerts:
          - exp_labels: { vendor: acme, severity: warning }
            exp_annotations:
              summary: acme is suspended, and its word counts for nothing
              runbook: docs/monitoring.md#vendorsuspended
      - { alertname: VendorSuspended, eval_time: 4m, exp_alerts: [] }

  - name: seeds with no events, but not events at another replica, or one lot kept in hand
    interval: 1m
    input_series:
      - { series: 'credid_seeds_issued_total{vendor="acme", model="m"}', values: 0+20x70 }
      - { series: 'credid_generation_events_total{vendor="acme"}', values: 5x70 }
      - { series: 'credid_seeds_issued_total{vendor="borealis", model="m", instance="a"}', values: 0+20x70 }
      - { series: 'credid_generation_events_total{vendor="borealis", instance="b"}', values: 0+19x70 }
      - { series: 'credid_seeds_issued_total{vendor="cygnus", model="m"}', values: 0x20 65x50 }
    alert_rule_test:
      - { alertname: SeedsWithoutGenerations, eval_time: 20m, exp_alerts: [] }
      - alertname: SeedsWithoutGenerations
        eval_time: 60m
        exp_alerts:
          - exp_labels: { vendor: acme, severity: warning }
            exp_annotations:
              summary: acme drew seeds in the last hour, and reported no generation
              runbook: docs/monitoring.md#seedswithoutgenerations

  - name: lag that grows, but not a backlog that drains, or a small one
    interval: 1m
    input_series:
      - { series: 'credid_consumer_lag{role="extractor", vendor="acme", instance="a"}', values: 0+20x30 }
      - { series: 'credid_consumer_lag{role="extractor", vendor="acme", instance="b"}', values: 0+20x30 }
      - { series: 'credid_consumer_lag{role="dispatcher"}', values: 0x8 50000-1000x22 }
      - { series: 'credid_consumer_lag{role="voter"}', values: 0+2x30 }
    alert_rule_test:
      - { alertname: LagGrowing, eval_time: 10m, exp_alerts: [] }
      - alertname: LagGrowing
        eval_time: 20m
        exp_alerts:
          - exp_labels: { role: extractor, vendor: acme, severity: warning }
            exp_annotations:
              summary: The extractor of acme is 800 records behind, and losing ground
              runbook: docs/monitoring.md#laggrowing

  - name: verdicts stop while audits are open, but an idle service is fine
    interval: 1m
    input_series:
      - { series: 'credid_verdicts_total{outcome="unmarked"}', values: 0+5x15 75x45 }
      - { series: credid_open_audits, values: 3x14 0x20 7x25 }
    alert_rule_test:
      - { alertname: VerdictsStopped, eval_time: 14m, exp_alerts: [] }
      - { alertname: VerdictsStopped, eval_time: 34m, exp_alerts: [] }
      - alertname: VerdictsStopped
        eval_time: 45m
        exp_alerts: &stopped
          - exp_labels: { severity: critical }
            exp_annotations:
              summary: Texts are waiting, and no verdict has been reached for five minutes or more
              runbook: docs/monitoring.md#verdictsstopped

  - name: texts pile up before the dispatcher while the TTP is gone
    interval: 1m
    input_series:
      - { series: 'credid_consumer_lag{role="dispatcher"}', values: 4x10 }
    alert_rule_test:
      - { alertname: VerdictsStopped, eval_time: 8m, exp_alerts: *stopped }

  - name: a role vanishes or is not ready, but one sound replica is enough
    interval: 1m
    input_series:
      - { series: 'credid_ready{role="ttp", instance="a"}', values: 1x20 }
      - { series: 'credid_ready{role="ttp", instance="b"}', values: 0x20 }
      - { series: 'credid_ready{role="voter"}', values: 1x20 }
      - { series: 'credid_ready{role="recorder"}', values: 1x20 }
      - { series: 'credid_ready{role="dispatcher"}', values: 1x9 stale }
      - { series: 'credid_ready{role="extractor", vendor="acme"}', values: 1x9 0x10 }
    alert_rule_test:
      - { alertname: RoleDown, eval_time: 12m, exp_alerts: [] }
      - alertname: RoleDown
        eval_time: 17m
        exp_alerts:
          - exp_labels: { role: dispatcher, severity: critical }
            exp_annotations: { summary: No dispatcher is ready, runbook: "docs/monitoring.md#roledown" }
          - exp_labels: { role: extractor, vendor: acme, severity: critical }
            exp_annotations: { summary: No extractor of acme is ready, runbook: "docs/monitoring.md#roledown" }

  - name: the rate falls from 60% to 10%, and a flood of rejected records before that moves nothing
    interval: 1m
    input_series:
      - { series: 'credid_verdicts_total{outcome="attributed"}', values: 0+6x240 1441+1x90 }
      - { series: 'credid_verdicts_total{outcome="unmarked"}', values: 0+4x240 969+9x90 }
      - { series: 'credid_verdicts_total{outcome="rejected"}', values: 0x180 100+100x150 }
    alert_rule_test:
      - { alertname: DetectionRateShifted, eval_time: 240m, exp_alerts: [] }
      - alertname: DetectionRateShifted
        eval_time: 310m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: The last hour's detection rate is more than 20 points from that of the day before it
              runbook: docs/monitoring.md#detectionrateshifted

  - name: a shift among a few texts is no news
    interval: 1m
    input_series:
      - { series: 'credid_verdicts_total{outcome="attributed"}', values: 0+2x240 480x90 }
      - { series: 'credid_verdicts_total{outcome="unmarked"}', values: 0x240 2+2x90 }
    alert_rule_test:
      - { alertname: DetectionRateShifted, eval_time: 310m, exp_alerts: [] }

  - name: a vendor's long replies carry no mark, while one has a few weak ones and one has too few to tell
    interval: 1m
    input_series:
      - { series: 'credid_mark_strength_bucket{vendor="acme", le="3.0"}', values: 0+9x90 }
      - { series: 'credid_mark_strength_count{vendor="acme"}', values: 0+10x90 }
      - { series: 'credid_mark_strength_bucket{vendor="borealis", le="3.0"}', values: 0+4x90 }
      - { series: 'credid_mark_strength_count{vendor="borealis"}', values: 0+10x90 }
      - { series: 'credid_mark_strength_bucket{vendor="cygnus", le="3.0"}', values: 0+0.3x90 }
      - { series: 'credid_mark_strength_count{vendor="cygnus"}', values: 0+0.3x90 }
    alert_rule_test:
      - { alertname: MarksWeak, eval_time: 10m, exp_alerts: [] }
      - alertname: MarksWeak
        eval_time: 80m
        exp_alerts:
          - exp_labels: { vendor: acme, severity: warning }
            exp_annotations:
              summary: 90% of acme's long replies carry almost no mark
              runbook: docs/monitoring.md#marksweak

  - name: one checker of two loses its proxy
    interval: 1m
    input_series:
      - { series: 'credid_proxy_missing{instance="a"}', values: 0x20 }
      - { series: 'credid_proxy_missing{instance="b"}', values: 0x9 1x10 }
    alert_rule_test:
      - { alertname: ProxyMissing, eval_time: 9m, exp_alerts: [] }
      - alertname: ProxyMissing
        eval_time: 16m
        exp_alerts:
          - exp_labels: { severity: warning }
            exp_annotations:
              summary: A checker could not load its proxy model, so fewer short texts are attributed
              runbook: docs/monitoring.md#proxymissing

  - name: a tokenizer begins to fail
    interval: 1m
    input_series:
      - { series: 'credid_unread_texts_total{vendor="acme"}', values: 0x9 1x10 }
    alert_rule_test:
      - { alertname: TokenizerFailing, eval_time: 9m, exp_alerts: [] }
      - alertname: TokenizerFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: { vendor: acme, severity: warning }
            exp_annotations:
              summary: A tokenizer of acme's failed in the TTP's search in the last hour
              runbook: docs/monitoring.md#tokenizerfailing

  - name: a worker has a loss and a rewind in its first scrape, and none after
    interval: 1m
    input_series:
      - { series: 'credid_lost_records_total{role="dispatcher", cause="expired"}', values: 7x90 }
      - { series: 'credid_lost_records_total{role="voter", cause="expired"}', values: 0x90 }
      - { series: 'credid_rewinds_total{role="extractor", vendor="acme"}', values: 1x90 }
    alert_rule_test:
      - { alertname: RecordsLost, eval_time: 70m, exp_alerts: [] }
      - { alertname: TopicRewound, eval_time: 70m, exp_alerts: [] }
      - alertname: RecordsLost
        eval_time: 2m
        exp_alerts:
          - exp_labels: { role: dispatcher, cause: expired, severity: critical }
            exp_annotations:
              summary: "The dispatcher lost records in the last hour: expired"
              runbook: docs/monitoring.md#recordslost
      - alertname: TopicRewound
        eval_time: 2m
        exp_alerts:
          - exp_labels: { role: extractor, vendor: acme, severity: critical }
            exp_annotations:
              summary: The topic of the extractor of acme was cut short or made anew
              runbook: docs/monitoring.md#topicrewound

  - name: a backlog ages
    interval: 1m
    input_series:
      - { series: 'credid_backlog_retention_ratio{role="checker"}', values: 0.49x9 0.51x5 }
    alert_rule_test:
      - { alertname: BacklogNearsRetention, eval_time: 9m, exp_alerts: [] }
      - alertname: BacklogNearsRetention
        eval_time: 11m
        exp_alerts:
          - exp_labels: { role: checker, severity: critical }
            exp_annotations:
              summary: Records that wait for the checker are past half of their retention
              runbook: docs/monitoring.md#backlognearsretention
