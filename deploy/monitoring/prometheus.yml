# An example. The certificate is of a user with CONNECT and DSP authority on each queue manager.
rule_files: [alerts.yml]
scrape_configs:
- job_name: clusq # The alert ClusqDown goes by this name.
  scrape_interval: 15s
  scheme: https
  tls_config: {ca_file: scraper/ca.crt, cert_file: scraper/client.crt, key_file: scraper/client.key}
  static_configs:
  - targets: [london.example.com:9080, paris.example.com:9080]
