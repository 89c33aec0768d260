package name

// GossipPrefix and a cluster's name make the endpoint of the tunnels for that cluster's gossip.
const GossipPrefix = "gossip/"
