package name

import peerv1 "github.com/clusq/clusq/proto/clusq/peer/v1"

var ruleTypes = map[peerv1.Rule_Kind]string{
	peerv1.Rule_KIND_JOIN:       "JOIN",
	peerv1.Rule_KIND_REPOSITORY: "REPOS",
	peerv1.Rule_KIND_GATEWAY:    "GATEWAY",
	peerv1.Rule_KIND_QUEUE:      "QUEUE",
	peerv1.Rule_KIND_REVOKED:    "REVOKED",
}

// RuleType is MQSC's word for a kind of rule in a cluster's charter, or "" for one that no administrator sets.
func RuleType(kind peerv1.Rule_Kind) string { return ruleTypes[kind] }
