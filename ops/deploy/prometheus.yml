global:
  scrape_interval: 15s
  evaluation_interval: 15s
rule_files:
  - /etc/prometheus/alerts.yml
scrape_configs:
  - job_name: credid
    # By DNS, so that every replica of a scaled service is scraped.
    dns_sd_configs:
      - type: A
        port: 9100
        names: [ttp, recorder, dispatcher, checker, voter, extractor, console, serve]
