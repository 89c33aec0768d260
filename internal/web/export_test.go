package web

import "github.com/clusq/clusq/internal/rest"

// Patterns returns the method and path of every route.
func Patterns() (patterns []string) {
	for _, r := range (&Server{Config: Config{API: &rest.API{}}}).routes() {
		patterns = append(patterns, r.pattern)
	}
	return patterns
}

const MaxRequests = maxRequests
