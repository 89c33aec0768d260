package rest

import (
	"bytes"
	"encoding/json"
	"strings"

	"github.com/clusq/clusq/internal/command"
	"github.com/clusq/clusq/internal/mqsc"
)

// commandRequest is either form of a command.
type commandRequest struct {
	Type, Command, Qualifier, Name string
	Parameters                     json.RawMessage
	ResponseParameters             []string
}

func (c *commandRequest) isJSON() bool { return strings.EqualFold(c.Type, "runCommandJSON") }

// text returns the command as MQSC.
func (c *commandRequest) text() (string, error) {
	switch {
	case c.isJSON():
		return c.compose()
	case !strings.EqualFold(c.Type, "runCommand"):
		return "", badRequest(`the type is %.40q; give "runCommand" or "runCommandJSON"`, c.Type)
	case c.Command+c.Qualifier+c.Name != "" || c.ResponseParameters != nil:
		return "", badRequest(`command, qualifier, name and responseParameters belong to the type "runCommandJSON"; use that, or give only parameters.command`)
	}
	plain, err := decodeJSON[struct{ Command string }]("parameters", c.Parameters)
	if err == nil && strings.TrimSpace(plain.Command) == "" {
		err = badRequest("there is no command; put its MQSC in parameters.command")
	}
	return plain.Command, err
}

func (c *commandRequest) compose() (string, error) {
	if c.Command == "" || c.Qualifier == "" {
		return "", badRequest(`the command or the qualifier is missing; give both, as in "command":"display","qualifier":"qlocal"`)
	}
	parameters, err := readParameters(c.Parameters)
	if err != nil {
		return "", err
	}
	text, err := command.Parts{Verb: c.Command, Subject: c.Qualifier, Name: c.Name, Parameters: parameters, Columns: c.ResponseParameters}.Compose()
	if err != nil {
		return "", badRequest("%v; give each attribute a member of its own", err)
	}
	return text, nil
}

// readParameters keeps the members' order, and those that repeat, so that MQSC can refuse them. data is valid JSON.
func readParameters(data json.RawMessage) (parameters []mqsc.Parameter, err error) {
	const maxParameters = 512
	if len(data) == 0 || string(data) == "null" {
		return nil, nil
	}
	decoder := json.NewDecoder(bytes.NewReader(data))
	if opening, _ := decoder.Token(); opening != json.Delim('{') || len(data) > 2*mqsc.MaxCommandBytes {
		return nil, badRequest("parameters is not an object that fits in a command; give one of at most %d bytes", mqsc.MaxCommandBytes)
	}
	for decoder.More() {
		var raw json.RawMessage
		key, _ := decoder.Token()
		keyword, _ := key.(string)
		if err := decoder.Decode(&raw); err != nil {
			return nil, err
		}
		values, ok := readValues(raw)
		if !ok {
			return nil, badRequest(`the parameter %.40q is null or an object, or holds one; give a string, a number, or an array of them`, keyword)
		}
		if parameters = append(parameters, mqsc.Parameter{Keyword: keyword, Values: values}); len(parameters) > maxParameters {
			return nil, badRequest("there are too many parameters; give at most %d", maxParameters)
		}
	}
	return parameters, nil
}

// readValues takes an empty array for a blank, and true and false for yes and no.
func readValues(raw json.RawMessage) (values []string, ok bool) {
	items := []json.RawMessage{raw}
	if raw[0] == '[' {
		if items = nil; json.Unmarshal(raw, &items) != nil || len(items) == 0 {
			return []string{""}, true
		}
	}
	for _, item := range items {
		value := string(item)
		switch item[0] {
		case '{', '[', 'n':
			return nil, false
		case 't':
			value = "yes"
		case 'f':
			value = "no"
		case '"':
			if json.Unmarshal(item, &value) != nil {
				return nil, false
			}
		}
		values = append(values, value)
	}
	return values, true
}
