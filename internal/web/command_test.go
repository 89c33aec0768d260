package web_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/object"
	"github.com/clusq/clusq/node"
)

func TestBothFormsAnswerAsIBMs(t *testing.T) {
	s := alone(t)
	s.command(textForm("DEFINE QLOCAL(Q)")).isJSON(`{"commandResponse":[{"completionCode":0,"reasonCode":0,"text":["AMQ8006I: Queue Q created."]}],
		"overallCompletionCode":0,"overallReasonCode":0}`)
	s.command(jsonForm(`"command":"define","qualifier":"ql","name":"Q2","parameters":{"LIKE":"Q","Replace":"yes"}`)).isJSON(`{"commandResponse":[
		{"completionCode":0,"reasonCode":0,"message":["AMQ8006I: Queue Q2 created."]}],"overallCompletionCode":0,"overallReasonCode":0}`)
	s.put("Q", "x")
	s.command(jsonForm(`"command":"DISPLAY","qualifier":"qlocal","name":"Q*","responseParameters":["CURDEPTH","share"]`)).isJSON(`{"commandResponse":[
		{"completionCode":0,"reasonCode":0,"parameters":{"queue":"Q","type":"QLOCAL","curdepth":1,"share":"yes"}},
		{"completionCode":0,"reasonCode":0,"parameters":{"queue":"Q2","type":"QLOCAL","curdepth":0,"share":"yes"}}],"overallCompletionCode":0,"overallReasonCode":0}`)
	shown := s.command(textForm("dis ql(Q*) curdepth"))
	check.Equal(t, "entries", len(shown.result().CommandResponse), 2)
	check.Contains(t, shown.body, `"text":["AMQ8409I: Display Queue details.\n   QUEUE(Q2)`, "CURDEPTH(1)")
}

func TestAFailedCommandIsStill200(t *testing.T) {
	s := alone(t, "DEFINE QLOCAL(Q)")
	s.put("Q", "x")
	for body, want := range map[string]string{
		textForm("DISPLAY QLOCAL(NONE)"):                                                              `2085,"text":["AMQ8147E`,
		textForm("DEFINE QLOCAL(X) MAXDEPHT(1)"):                                                      `3008,"text":["AMQ8405I`,
		jsonForm(`"command":"define","qualifier":"qlocal","name":"Q"`):                                `4001,"message":["AMQ8150E`,
		jsonForm(`"command":"define","qualifier":"qlocal","name":"Q","parameters":{"replace":"no"}`):  `4001,"message":["AMQ8150E`,
		jsonForm(`"command":"delete","qualifier":"qlocal","name":"Q","parameters":{"purge":false}`):   `2055,"message":["AMQ8143E`,
		jsonForm(`"command":"display","qualifier":"chstatus","name":"*"`):                             `3065,"message":["AMQ8420I`,
		jsonForm(`"command":"display","qualifier":"qlocal","name":"q"`):                               `2085,"message":["AMQ8147E`,
		jsonForm(`"command":"alter","qualifier":"qlocal","name":"Q","parameters":{"shaer":"no"}`):     `3008,"message":["AMQ8405I`,
		jsonForm(`"command":"alter","qualifier":"qlocal","name":"Q","parameters":{"share":"maybe"}`):  `3008,"message":["AMQ8405I`,
		jsonForm(`"command":"delete","qualifier":"qlocal","name":"Q') PURGE IGNSTATE('NO"`):           `3008,"message":["AMQ8405I`,
		jsonForm(`"command":"alter","qualifier":"ql","name":"Q","parameters":{"descr":1,"DESCR":2}`):  `3008,"message":["AMQ8405I`,
		jsonForm(`"command":"display","qualifier":"ql","name":"Q","responseParameters":["curdepht"]`): `3008,"message":["AMQ8405I`,
	} {
		check.Contains(t, s.command(body).is(http.StatusOK).body, `[{"completionCode":2,"reasonCode":`+want, `"overallCompletionCode":2,"overallReasonCode":3008}`)
	}
	s.awaitStatus("Q", "curdepth", 1)
}

func TestJSONValuesKeepTheirCaseAndWordsDoNot(t *testing.T) {
	s := alone(t)
	for _, description := range []string{"yes", "it's (a, b) +", "x') MAXDEPTH(1) BOQNAME('y", "Zürich"} {
		s.command(jsonForm(`"command":"define","qualifier":"qlocal","name":"a/b","parameters":{"replace":true,"put":"disabled","descr":` + quoted(description) + `}`)).done()
		shown := s.command(jsonForm(`"command":"display","qualifier":"queue","name":"a*","parameters":{"type":"qlocal","where":"put eq disabled"},"responseParameters":["all"]`))
		check.Equal(t, "shown", append(shown.values("descr"), shown.values("maxdepth")...), []string{quoted(description), "5000"})
	}
	for names, want := range map[string]string{`["a","B"]`: `["a","B"]`, `"c, d"`: `["c","d"]`, `[]`: `[]`} {
		s.command(jsonForm(`"command":"define","qualifier":"namelist","name":"N","parameters":{"replace":"yes","names":` + names + `},"responseParameters":["all"]`)).done()
		check.Equal(t, "names", s.command(jsonForm(`"command":"display","qualifier":"namelist","name":"N"`)).values("names"), []string{want})
	}
	channels := s.command(jsonForm(`"command":"display","qualifier":"channel","name":"SYSTEM.DEF.*","parameters":{"chltype":"svrconn"}`))
	check.Equal(t, "channels", channels.values("channel"), []string{`"SYSTEM.DEF.SVRCONN"`})
}

// samples returns values of an attribute, each as JSON and as MQSC.
func samples(a *object.Attribute) (pairs [][2]string) {
	add := func(asJSON, asText string) {
		pairs = append(pairs, [2]string{asJSON, fmt.Sprintf("%s(%s)", a.Keyword, asText)})
	}
	switch a.Kind {
	case object.KindFlag:
		return [][2]string{{`"no"`, "NO" + string(a.Keyword)}, {`"yes"`, string(a.Keyword)}}
	case object.KindNumber:
		add(fmt.Sprint(a.Max), fmt.Sprint(a.Max))
	case object.KindText, object.KindName:
		add(`"no"`, "'no'")
		add(`""`, "' '")
	case object.KindNames, object.KindTexts:
		add(`["a","B"]`, "'a',B")
	case object.KindWordList:
		add(`["`+strings.ToLower(strings.Join(a.Words, `","`))+`"]`, strings.Join(a.Words, ","))
	}
	for _, word := range a.Words {
		add(quoted(strings.ToLower(word)), word)
	}
	return pairs
}

// Two queue managers are given the same changes, one in each form. The table drives it, so it covers each new type.
func TestTheJSONFormSetsEveryAttributeAsMQSCDoes(t *testing.T) {
	byJSON, byText := alone(t), start(t, node.Config{Name: "A", NoChannels: true})
	// These are many and all of one shape, so they are not each checked against the description.
	post := func(s *site, body string) answer {
		return check.Must(s.send(s.request(http.MethodPost, commandPath("A"), body)))(t)
	}
	for _, objectType := range object.Types {
		subject, selector := objectType.Subject()
		verb, objectName, selected, changes := "alter", cmp.Or(objectType.Template, "OWN"), "", 0
		named := subject + "(" + objectName + ")"
		if selector != "" {
			selected = strings.ToLower(fmt.Sprintf("%q:%q,", selector, objectType.Keyword))
			named += fmt.Sprintf(" %s(%s)", selector, objectType.Keyword)
		}
		switch {
		case objectType == object.Manager:
			named, objectName = subject, ""
		case objectType == object.Policy:
			verb = "set"
		case objectType.Template == "":
			byJSON.run("DEFINE " + named)
			byText.run("DEFINE " + named)
		}
		target := `"qualifier":"` + strings.ToLower(subject) + `","name":"` + objectName + `"`
		for _, attribute := range objectType.Attributes {
			key := strings.ToLower(string(attribute.Keyword))
			for _, sample := range samples(attribute) {
				got := post(byJSON, jsonForm(`"command":"`+verb+`",`+target+`,"parameters":{`+selected+quoted(key)+":"+sample[0]+"}"))
				want := post(byText, textForm(verb+" "+named+" "+sample[1])).result()
				check.Equal(t, "outcome of "+sample[1]+" in "+got.body, got.result(), want)
				if want.OverallCompletionCode != 0 {
					continue
				}
				display := jsonForm(`"command":"display",` + target + `,"responseParameters":["all"]`)
				check.Equal(t, named+" "+sample[1], post(byJSON, display).values(key), post(byText, display).values(key))
				changes++
			}
		}
		check.Equal(t, "some changes to "+named+" were made", changes > 0, true)
	}
}

func TestARequestThatIsNoCommandIsRefused(t *testing.T) {
	s := alone(t)
	for body, because := range map[string]string{
		``:                                    "it is empty",
		`DISPLAY QMGR`:                        "not the JSON that this call takes",
		`{"type":"run"}`:                      "runCommandJSON",
		`{"type":"runCommand"}`:               "parameters",
		`{"type":"runCommand","command":"x"}`: "belong to the type",
		`{"type":"runCommand","options":1}`:   "options",
		"{\"type\":\"\xff\"}":                 "not UTF-8",
		textForm(" "):                         "there is no command",
		textForm("PING QMGR") + "{}":          "more follows",
		jsonForm(`"command":"display"`):       "qualifier is missing",
		jsonForm(`"command":"display","qualifier":"qmgr","name":7`):                   "cannot be a JSON number",
		jsonForm(`"command":"display","qualifier":"qlocal(Q) all"`):                   "not an MQSC keyword",
		jsonForm(`"command":"alter","qualifier":"qmgr","parameters":{"descr":null}`):  "null or an object",
		jsonForm(`"command":"alter","qualifier":"qmgr","parameters":["descr","one"]`): "not an object",
	} {
		s.command(body).refused(http.StatusBadRequest, because)
	}
	s.command(textForm(strings.Repeat("x", 1<<20))).refused(http.StatusRequestEntityTooLarge, "over 1048576 bytes")
	s.call(http.MethodPost, commandPath("B"), textForm("PING QMGR")).refused(http.StatusNotFound, "MQWB0009E", `"reasonCode":2058`, gateway+": A")
}

func TestTheQueueManagerIsListed(t *testing.T) {
	s := alone(t)
	const base, running, none = "/ibmmq/rest/v1/admin/qmgr", `{"qmgr":[{"name":"A","state":"running"}]}`, `{"qmgr":[]}`
	for path, want := range map[string]string{"": running, "/": running, "/A": running, "/*": running, "/B*": none, "?state=RUNNING": running, "?state=ended": none} {
		s.call(http.MethodGet, base+path, "").isJSON(want)
	}
	var listed struct {
		Qmgr []struct{ Extended, Status struct{ Qmname string } }
	}
	check.OK(t, json.Unmarshal([]byte(s.call(http.MethodGet, base+"?attributes=*&status=*", "").body), &listed))
	check.Equal(t, "details", fmt.Sprint(listed), "{[{{A} {A}}]}")
	s.call(http.MethodGet, base+"/B", "").refused(http.StatusNotFound, "MQWB0009E")
	s.call(http.MethodGet, base+"?state=asleep", "").refused(http.StatusBadRequest, "give one of running")
	s.call(http.MethodGet, base+"?status=status.started", "").refused(http.StatusBadRequest, "give one of *")
}
