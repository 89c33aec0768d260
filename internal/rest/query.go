package rest

import (
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"github.com/clusq/clusq/internal/name"
)

// query is a request's query parameters, each with one value.
type query map[string]string

// readQuery refuses what it does not know, since a mistyped selector would get somebody else's message.
func readQuery(r *http.Request, known ...string) (query, error) {
	values, err := url.ParseQuery(r.URL.RawQuery)
	if err != nil {
		return nil, badRequest("the query cannot be read (%v); percent-encode its values", err)
	}
	q := query{}
	for _, key := range slices.Sorted(maps.Keys(values)) {
		switch given := values[key]; {
		case len(known) == 0:
			return nil, badRequest("this call takes no query parameter; remove %.40q", key)
		case !slices.Contains(known, key):
			return nil, badRequest("this call has no query parameter %.40q%s; it takes %s", key, name.Suggest(key, slices.Values(known)), strings.Join(known, ", "))
		case len(given) > 1 || given[0] == "":
			return nil, badRequest("the query parameter %s is empty or repeated; give it one value, or leave it out", key)
		default:
			q[key] = given[0]
		}
	}
	return q, nil
}

func (q query) number(key string, low, high, preset int) (int, error) {
	if q[key] == "" {
		return preset, nil
	}
	number, err := strconv.Atoi(q[key])
	if err != nil || number < low || number > high {
		return 0, badRequest("%s is %.40q; give a number from %d to %d", key, q[key], low, high)
	}
	return number, nil
}

func (q query) oneOf(key string, words ...string) error {
	if q[key] == "" || slices.ContainsFunc(words, func(word string) bool { return strings.EqualFold(word, q[key]) }) {
		return nil
	}
	return badRequest("%s is %.40q; give one of %s", key, q[key], strings.Join(words, ", "))
}

// RefuseQuery is for a call that takes no query parameter.
func RefuseQuery(r *http.Request) error {
	_, err := readQuery(r)
	return err
}
