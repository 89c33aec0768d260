package client_test

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

func TestAnIDGoesThroughJSONAsItsString(t *testing.T) {
	for _, id := range []client.ID{{}, client.NewID()} {
		encoded, back := check.Must(json.Marshal(id))(t), client.ID{1}
		check.Equal(t, "JSON", string(encoded), `"`+id.String()+`"`)
		check.OK(t, json.Unmarshal(encoded, &back))
		check.Equal(t, "the id", back, id)
	}
	check.Fails(t, new(client.ID).UnmarshalText([]byte(strings.Repeat("x", 25))), "too long")
}
