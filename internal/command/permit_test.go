package command

import (
	"testing"

	"github.com/clusq/clusq/internal/authrec"
	"github.com/clusq/clusq/internal/check"
)

func TestDeletingAChannelNeedsAuthorityOverItsOwnKind(t *testing.T) {
	for text, kind := range map[string]authrec.Kind{
		"DELETE CHANNEL(APP)":                   authrec.Channel,
		"DELETE CHANNEL(APP) CHLTABLE(QMGRTBL)": authrec.Channel,
		"DELETE CHANNEL(APP) CHLTABLE(CLNTTBL)": "CLNTCONN",
		"DELETE CHANNEL(APP) CHLTYPE(CLNTCONN)": "CLNTCONN",
	} {
		check.Equal(t, text, check.Must(parse(text))(t).demand, demand{kind: kind, object: "APP", rights: authrec.Delete, changes: true})
	}
}
