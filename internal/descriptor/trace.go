package descriptor

import clusqv1 "github.com/clusq/clusq/proto/clusq/v1"

// The properties of W3C Trace Context, which have the names of its HTTP headers.
const (
	TraceParent = "traceparent"
	TraceState  = "tracestate"
)

// TraceContext returns those of a message's properties that place it in a trace; nil if it is in none.
func TraceContext(m *clusqv1.Message) map[string]*clusqv1.Property {
	parent := m.GetProperties()[TraceParent]
	if parent == nil {
		return nil
	}
	properties := map[string]*clusqv1.Property{TraceParent: parent}
	if state := m.GetProperties()[TraceState]; state != nil {
		properties[TraceState] = state
	}
	return properties
}
