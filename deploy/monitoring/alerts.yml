groups:
- name: clusq
  rules:
  - alert: ClusqDown
    expr: up{job="clusq"} == 0
    for: 1m
    labels: {severity: critical}
    annotations:
      summary: "{{ $labels.instance }} cannot be scraped"
      description: Start it. Its messages wait on its disk meanwhile.
  - alert: ClusqMessagesStuck
    expr: clusq_channel_oldest_message_age_seconds > 120
    for: 1m
    labels: {severity: critical}
    annotations:
      summary: "Messages at {{ $labels.qmgr }} have waited over two minutes for {{ $labels.partner }}"
      description: clusq doctor says why.
  - alert: ClusqChannelInDoubt
    expr: clusq_channel_in_doubt > 0
    for: 5m
    labels: {severity: critical}
    annotations:
      summary: "Channel {{ $labels.channel }} at {{ $labels.qmgr }} is in doubt"
      description: Start the partner. If it is gone for good, run RESOLVE CHANNEL.
  - alert: ClusqNoQuorum
    expr: max by (cluster) (clusq_raft_quorum) == 0
    for: 1m
    labels: {severity: critical}
    annotations:
      summary: "The full repositories of {{ $labels.cluster }} have no quorum"
      description: Start a majority of them. clusq doctor names those that are missing.
  - alert: ClusqUnreachable
    expr: clusq_repository_can_call_back == 0
    for: 2m
    labels: {severity: critical}
    annotations:
      summary: "{{ $labels.qmgr }} cannot be reached at its advertised address"
      description: Mend --advertise, the CONNAME of its CLUSRCVR, or the firewall.
  - alert: ClusqDiskNearlyFull
    expr: clusq_disk_free_bytes < 4 * clusq_disk_reserve_bytes
    for: 1m
    labels: {severity: critical}
    annotations:
      summary: "{{ $labels.qmgr }} is about to refuse puts for lack of space"
      description: Free some space, or drain its queues.
  - alert: ClusqDiskFilling
    expr: predict_linear(clusq_disk_free_bytes[30m], 4 * 3600) < 0 and clusq_disk_free_bytes < clusq_disk_size_bytes / 2
    for: 15m
    labels: {severity: warning}
    annotations:
      summary: "The disk of {{ $labels.qmgr }} will be full within four hours"
      description: Find the queue that is growing.
  - alert: ClusqQueueNearlyFull
    expr: clusq_queue_depth / clusq_queue_max_depth > 0.8
    for: 2m
    labels: {severity: warning}
    annotations:
      summary: "{{ $labels.queue }} at {{ $labels.qmgr }} is over 80% full"
      description: Let it drain, or raise its MAXDEPTH.
  - alert: ClusqQueueUnread
    expr: delta(clusq_queue_depth{queue!~"SYSTEM[.].*"}[10m]) > 0 and clusq_queue_readers == 0 and increase(clusq_queue_gets_total[10m]) == 0
    for: 5m
    labels: {severity: warning}
    annotations:
      summary: "{{ $labels.queue }} at {{ $labels.qmgr }} is growing, and has no reader"
      description: Start its consumer.
  - alert: ClusqDeadLetters
    expr: clusq_dead_letters > 0
    for: 5m
    labels: {severity: warning}
    annotations:
      summary: "{{ $labels.qmgr }} has dead letters"
      description: clusq dlq says why.
  - alert: ClusqMessagesHeld
    expr: clusq_held_messages > 0
    for: 5m
    labels: {severity: warning}
    annotations:
      summary: "Messages have arrived at {{ $labels.qmgr }}, and their queue refuses them"
      description: clusq status says why.
  - alert: ClusqMemberDead
    expr: max by (cluster) (clusq_gossip_members{liveness="DEAD"}) > 0
    for: 2m
    labels: {severity: warning}
    annotations:
      summary: "A member of {{ $labels.cluster }} does not answer"
      description: clusq doctor names it.
  - alert: ClusqCacheStale
    expr: clusq_repository_cache_age_seconds > 60
    for: 1m
    labels: {severity: warning}
    annotations:
      summary: "{{ $labels.qmgr }} has not heard from a full repository of {{ $labels.cluster }}"
      description: Names in use still work. clusq status says which addresses it tries.
  - alert: ClusqSlowDisk
    expr: histogram_quantile(0.99, sum by (qmgr, le) (rate(clusq_store_sync_seconds_bucket[5m]))) > 0.25
    for: 10m
    labels: {severity: warning}
    annotations:
      summary: "Syncs at {{ $labels.qmgr }} take over 250 ms at p99"
      description: Every persistent put waits for one. Check its disk.
  - alert: ClusqCertificateExpiring
    expr: clusq_certificate_expiry_timestamp_seconds - time() < 14 * 86400
    for: 1m
    labels: {severity: warning}
    annotations:
      summary: "The certificate of {{ $labels.qmgr }} expires within 14 days"
      description: Renew it with clusq cert node. No restart is needed.
