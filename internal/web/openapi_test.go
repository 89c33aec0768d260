package web_test

import (
	"context"
	"io"
	"maps"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"
	"github.com/getkin/kin-openapi/openapi3filter"
	"github.com/getkin/kin-openapi/routers"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/web"
)

var loadDescription = sync.OnceValues(func() (*openapi3.T, error) {
	description, err := openapi3.NewLoader().LoadFromFile("openapi.json")
	if err == nil {
		err = description.Validate(context.Background())
	}
	return description, err
})

// described returns the operations by their method and path.
func described(t *testing.T) map[string]*routers.Route {
	description := check.Must(loadDescription())(t)
	all := map[string]*routers.Route{}
	for path, item := range description.Paths.Map() {
		for method, operation := range item.Operations() {
			all[method+" "+path] = &routers.Route{Spec: description, Path: path, PathItem: item, Method: method, Operation: operation}
		}
	}
	return all
}

var pathParameter = regexp.MustCompile(`\{(\w+)\}`)

// match returns nil for a request that no operation describes.
func match(t *testing.T, r *http.Request) *openapi3filter.RequestValidationInput {
	for _, route := range described(t) {
		pattern := regexp.MustCompile("^" + pathParameter.ReplaceAllString(route.Path, "(?P<$1>[^/]+)") + "/?$")
		if values := pattern.FindStringSubmatch(r.URL.EscapedPath()); values != nil && route.Method == r.Method {
			input := &openapi3filter.RequestValidationInput{Request: r, Route: route, PathParams: map[string]string{}}
			for i, key := range pattern.SubexpNames() {
				input.PathParams[key] = values[i]
			}
			return input
		}
	}
	return nil
}

// conform requires the description to allow an answer, and the request too if that was accepted.
func conform(t *testing.T, r *http.Request, a answer) {
	t.Helper()
	accepted, input := a.status < http.StatusBadRequest, match(t, r)
	if input == nil {
		check.Equal(t, "accepted, though not described: "+r.Method+" "+r.URL.Path, accepted, false)
		return
	}
	// A message's body is never parsed, whatever its type.
	input.Options = &openapi3filter.Options{
		AuthenticationFunc: openapi3filter.NoopAuthenticationFunc, IncludeResponseStatus: true, ExcludeRequestBody: strings.Contains(r.URL.Path, "/messaging/"),
	}
	check.OK(t, openapi3filter.ValidateResponse(t.Context(), &openapi3filter.ResponseValidationInput{
		RequestValidationInput: input, Status: a.status, Header: a.header, Body: io.NopCloser(strings.NewReader(a.body)), Options: input.Options,
	}))
	if !accepted {
		return
	}
	check.OK(t, openapi3filter.ValidateRequest(t.Context(), input))
	response := input.Route.Operation.Responses.Status(a.status)
	check.Equal(t, "the status is described", response != nil, true)
	requireDescribed(t, a.header, slices.Collect(maps.Keys(response.Value.Headers)))
	requireDescribed(t, r.Header, append(parametersIn(input.Route, "header"), csrf))
}

func requireDescribed(t *testing.T, header http.Header, known []string) {
	t.Helper()
	for key := range header {
		if strings.HasPrefix(key, "Ibm-") && !slices.ContainsFunc(known, func(k string) bool { return strings.EqualFold(k, key) }) {
			t.Fatalf("the header %s is not among those described, %v", key, known)
		}
	}
}

func parametersIn(route *routers.Route, place string) (names []string) {
	for _, parameter := range slices.Concat(route.PathItem.Parameters, route.Operation.Parameters) {
		if parameter.Value.In == place {
			names = append(names, parameter.Value.Name)
		}
	}
	return slices.Sorted(slices.Values(names))
}

func TestTheDescriptionHasEveryRouteAndNoOther(t *testing.T) {
	var served []string
	for _, pattern := range web.Patterns() {
		served = append(served, strings.NewReplacer("{$}", "", "...}", "}").Replace(pattern))
	}
	operations := described(t)
	for _, pattern := range served {
		check.Equal(t, "openapi.json describes "+pattern, operations[pattern] != nil, true)
		delete(operations, pattern)
	}
	check.Equal(t, "described, but not served", slices.Collect(maps.Keys(operations)), nil)
}

func TestEveryOperationAnswersAsDescribed(t *testing.T) {
	s := alone(t, "DEFINE QLOCAL(Q)")
	fill := strings.NewReplacer("{qmgr}", "A", "{queue}", "Q", "{name}", "Q*", "{file}", "main.js")
	bodies := map[string]string{"logIn": `{"username":"ann"}`, "runCommand": textForm("PING QMGR"), "put": "x", "moveDeadLetters": `{"action":"DEAD_LETTER_ACTION_RETRY"}`}
	for pattern, route := range described(t) {
		for _, version := range []string{"v1", "v2", "v3"} {
			path, body := strings.ReplaceAll(fill.Replace(route.Path), "{version}", version), bodies[route.Operation.OperationID]
			if a := s.call(route.Method, path, body); a.status >= http.StatusMultipleChoices {
				t.Fatalf("%s: %d %s", pattern, a.status, a.body)
			}
			// The refusal of a query parameter lists those that the handler takes.
			if names := parametersIn(route, "query"); len(names) > 0 {
				s.call(route.Method, path+"?zzz=1", body).refused(http.StatusBadRequest, `"action":"it takes `+strings.Join(names, ", ")+`"`)
			} else if route.Operation.Security == nil {
				s.call(route.Method, path+"?zzz=1", body).refused(http.StatusBadRequest, "takes no query parameter")
			}
		}
	}
	check.Equal(t, "the served description", s.call(http.MethodGet, "/openapi.json", "").body, string(check.Must(os.ReadFile("openapi.json"))(t)))
}
