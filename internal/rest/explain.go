package rest

import (
	"net/http"
	"unicode/utf8"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Explanation answers as `clusq explain --json` does. A put that would fail is explained too, so that is no error here.
func (a *API) Explanation(w http.ResponseWriter, r *http.Request) error {
	q, err := readQuery(r, "body", "key", "properties", "qmgr")
	if err != nil {
		return err
	}
	if !utf8.ValidString(q["key"]) || !utf8.ValidString(q["properties"]) {
		return badRequest("the key or a property is not text; percent-encode it as UTF-8")
	}
	properties, err := readProperties(q["properties"])
	if err != nil {
		return err
	}
	if !a.Ready() {
		return Errorf(http.StatusServiceUnavailable, "%s is starting or stopping; try again", a.Name)
	}
	sample := &clusqv1.Message{Key: q["key"], Body: []byte(q["body"]), Properties: properties}
	explanation := a.Explain(r.Context(), &clusqv1.ExplainRequest{Queue: r.PathValue("queue"), QueueManager: q["qmgr"], Message: sample})
	return writeMessage(w, explanation)
}
