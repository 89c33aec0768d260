package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/clusq/clusq/internal/mqsc"
)

func writeJSON(out io.Writer, message proto.Message) error {
	encoded, err := protojson.MarshalOptions{EmitDefaultValues: true}.Marshal(message)
	if err != nil {
		return err
	}
	var indented bytes.Buffer // protojson varies its own spacing on purpose.
	if err := json.Indent(&indented, encoded, "", "  "); err != nil {
		return err
	}
	_, err = fmt.Fprintln(out, &indented)
	return err
}

// page lines up tab-separated columns.
type page struct{ *tabwriter.Writer }

func newPage(out io.Writer) page { return page{tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)} }

func (p page) line(format string, args ...any) {
	_, _ = fmt.Fprintln(p, mqsc.Printable(fmt.Sprintf(format, args...))) // Flush reports a failure.
}

func lastWord(value fmt.Stringer) string {
	text := strings.Replace(value.String(), "UNSPECIFIED", "UNKNOWN", 1)
	return text[strings.LastIndex(text, "_")+1:]
}
