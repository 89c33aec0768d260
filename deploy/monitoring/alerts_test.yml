# promtool test rules alerts_test.yml: every alert fires for a queue manager that has everything wrong, and none for a healthy one.
rule_files: [alerts.yml]
tests:
- name: sick
  interval: 1m
  input_series:
  - {series: 'up{job="clusq",qmgr="A"}', values: 0x40}
  - {series: 'clusq_channel_oldest_message_age_seconds{qmgr="A"}', values: 0+60x40}
  - {series: 'clusq_channel_in_doubt{qmgr="A"}', values: 5x40}
  - {series: 'clusq_raft_quorum{qmgr="A"}', values: 0x40}
  - {series: 'clusq_repository_can_call_back{qmgr="A"}', values: 0x40}
  - {series: 'clusq_disk_free_bytes{qmgr="A"}', values: 4000-120x40}
  - {series: 'clusq_disk_reserve_bytes{qmgr="A"}', values: 128x40}
  - {series: 'clusq_disk_size_bytes{qmgr="A"}', values: 9000x40}
  - {series: 'clusq_queue_depth{queue="Q",qmgr="A"}', values: 0+30x40}
  - {series: 'clusq_queue_max_depth{queue="Q",qmgr="A"}', values: 1000x40}
  - {series: 'clusq_queue_readers{queue="Q",qmgr="A"}', values: 0x40}
  - {series: 'clusq_queue_gets_total{queue="Q",qmgr="A"}', values: 7x40}
  - {series: 'clusq_dead_letters{qmgr="A"}', values: 1x40}
  - {series: 'clusq_held_messages{qmgr="A"}', values: 1x40}
  - {series: 'clusq_gossip_members{liveness="DEAD",qmgr="A"}', values: 1x40}
  - {series: 'clusq_repository_cache_age_seconds{qmgr="A"}', values: 0+60x40}
  - {series: 'clusq_store_sync_seconds_bucket{le="0.128",qmgr="A"}', values: 0+1x40}
  - {series: 'clusq_store_sync_seconds_bucket{le="0.512",qmgr="A"}', values: 0+100x40}
  - {series: 'clusq_store_sync_seconds_bucket{le="+Inf",qmgr="A"}', values: 0+100x40}
  - {series: 'clusq_certificate_expiry_timestamp_seconds{qmgr="A"}', values: 86400x40}
  promql_expr_test:
  - expr: count by (alertname) (ALERTS{alertstate="firing"})
    eval_time: 32m
    exp_samples:
    - {labels: '{alertname="ClusqDown"}', value: 1}
    - {labels: '{alertname="ClusqMessagesStuck"}', value: 1}
    - {labels: '{alertname="ClusqChannelInDoubt"}', value: 1}
    - {labels: '{alertname="ClusqNoQuorum"}', value: 1}
    - {labels: '{alertname="ClusqUnreachable"}', value: 1}
    - {labels: '{alertname="ClusqDiskNearlyFull"}', value: 1}
    - {labels: '{alertname="ClusqDiskFilling"}', value: 1}
    - {labels: '{alertname="ClusqQueueNearlyFull"}', value: 1}
    - {labels: '{alertname="ClusqQueueUnread"}', value: 1}
    - {labels: '{alertname="ClusqDeadLetters"}', value: 1}
    - {labels: '{alertname="ClusqMessagesHeld"}', value: 1}
    - {labels: '{alertname="ClusqMemberDead"}', value: 1}
    - {labels: '{alertname="ClusqCacheStale"}', value: 1}
    - {labels: '{alertname="ClusqSlowDisk"}', value: 1}
    - {labels: '{alertname="ClusqCertificateExpiring"}', value: 1}
- name: healthy
  interval: 1m
  input_series:
  - {series: 'up{job="clusq",qmgr="A"}', values: 1x40}
  - {series: 'clusq_channel_oldest_message_age_seconds{qmgr="A"}', values: 3x40}
  - {series: 'clusq_channel_in_doubt{qmgr="A"}', values: 0x27 5 5 0x10}
  - {series: 'clusq_raft_quorum{qmgr="A"}', values: 1x40}
  - {series: 'clusq_repository_can_call_back{qmgr="A"}', values: 1x40}
  - {series: 'clusq_disk_free_bytes{qmgr="A"}', values: 4000x40}
  - {series: 'clusq_disk_reserve_bytes{qmgr="A"}', values: 128x40}
  - {series: 'clusq_disk_size_bytes{qmgr="A"}', values: 9000x40}
  - {series: 'clusq_queue_depth{queue="Q",qmgr="A"}', values: 0+1x40}
  - {series: 'clusq_queue_max_depth{queue="Q",qmgr="A"}', values: 1000x40}
  - {series: 'clusq_queue_readers{queue="Q",qmgr="A"}', values: 0x40}
  - {series: 'clusq_queue_gets_total{queue="Q",qmgr="A"}', values: 0+9x40}
  - {series: 'clusq_dead_letters{qmgr="A"}', values: 0x40}
  - {series: 'clusq_held_messages{qmgr="A"}', values: 0x40}
  - {series: 'clusq_gossip_members{liveness="DEAD",qmgr="A"}', values: 0x40}
  - {series: 'clusq_repository_cache_age_seconds{qmgr="A"}', values: 1x40}
  - {series: 'clusq_store_sync_seconds_bucket{le="0.128",qmgr="A"}', values: 0+100x40}
  - {series: 'clusq_store_sync_seconds_bucket{le="0.512",qmgr="A"}', values: 0+100x40}
  - {series: 'clusq_store_sync_seconds_bucket{le="+Inf",qmgr="A"}', values: 0+100x40}
  - {series: 'clusq_certificate_expiry_timestamp_seconds{qmgr="A"}', values: 9000000x40}
  - {series: 'clusq_raft_quorum{qmgr="CUT.OFF"}', values: 0x40}
  promql_expr_test:
  - expr: count by (alertname) (ALERTS{alertstate="firing"})
    eval_time: 32m
    exp_samples: []
