package main

import (
	"time"
	"unicode/utf8"

	"github.com/clusq/clusq/client"
)

type messageLine struct {
	Body           *string                    `json:"body,omitempty"`
	BodyBase64     []byte                     `json:"bodyBase64,omitempty"`
	ID             string                     `json:"msgId"`
	CorrelationID  string                     `json:"correlId"`
	GroupID        string                     `json:"groupId,omitempty"`
	Priority       int                        `json:"priority"`
	Persistent     bool                       `json:"persistent"`
	ReplyToQueue   string                     `json:"replyToQ"`
	ReplyToQMgr    string                     `json:"replyToQMgr"`
	PutTime        time.Time                  `json:"putTime"`
	PutManager     string                     `json:"putQMgr"`
	Expires        time.Time                  `json:"expires,omitzero"`
	Properties     map[string]client.Property `json:"properties,omitempty"`
	Format         string                     `json:"format,omitempty"`
	Sequence       uint32                     `json:"sequence,omitempty"`
	LastInGroup    bool                       `json:"lastInGroup,omitempty"`
	Key            string                     `json:"key,omitempty"`
	Feedback       client.Feedback            `json:"feedback,omitempty"`
	BackoutCount   int                        `json:"backoutCount"`
	PutApplication string                     `json:"putAppl"`
	DeadLetter     *deadLetterLine            `json:"deadLetter,omitempty"`
}

type deadLetterLine struct {
	Reason  int32     `json:"reason"`
	Queue   string    `json:"destQ"`
	Manager string    `json:"destQMgr"`
	Time    time.Time `json:"time"`
}

func describe(m client.Message) messageLine {
	line := messageLine{
		ID: m.ID.String(), CorrelationID: m.CorrelationID.String(), Priority: *m.Priority, Persistent: m.Persistence == client.Persistent,
		ReplyToQueue: m.ReplyToQueue, ReplyToQMgr: m.ReplyToManager, PutTime: m.PutTime.UTC(), PutManager: m.OriginManager, Properties: m.Properties,
		Format: m.Format, Key: m.Key, Sequence: m.Sequence, LastInGroup: m.LastInGroup, Feedback: m.Feedback, BackoutCount: m.BackoutCount, PutApplication: m.OriginApplication,
	}
	if utf8.Valid(m.Body) {
		line.Body = new(string(m.Body))
	} else {
		line.BodyBase64 = m.Body
	}
	if m.GroupID != (client.ID{}) {
		line.GroupID = m.GroupID.String()
	}
	if m.Lifetime > 0 {
		line.Expires = line.PutTime.Add(m.Lifetime)
	}
	if dead := m.DeadLetter; dead != nil {
		line.DeadLetter = &deadLetterLine{int32(dead.Reason), dead.Queue, dead.Manager, dead.Time.UTC()}
	}
	return line
}
