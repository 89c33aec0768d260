package rest

import (
	"encoding/hex"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// The header ibm-mq-usr is a list of name;value;type, with commas between. A name or a value may be in double
// quotes. There \", \\ and \u0000 to \u009f are escapes, and any other backslash stands for itself.

// maxPropertiesBytes keeps the header within what HTTP libraries read. One that gave up would lose the message.
const maxPropertiesBytes = 48 << 10

const field = `\s*("(?:[^"\\]|\\.)*"|[^";,]*?)\s*`

var (
	propertySyntax = regexp.MustCompile(`^` + field + `;` + field + `(?:;\s*(\w+)\s*)?(?:,|$)`)
	escape         = regexp.MustCompile(`\\(?:["\\]|u00[0-9][0-9a-fA-F])`)
	integerBits    = map[string]int{"byte": 8, "short": 16, "integer": 32, "int": 32, "long": 64}
	realBits       = map[string]int{"float": 32, "double": 64}
)

func readProperties(header string) (map[string]*clusqv1.Property, error) {
	properties := map[string]*clusqv1.Property{}
	for rest := header; ; {
		if rest = strings.TrimLeft(rest, ", \t"); rest == "" {
			break
		}
		match := propertySyntax.FindStringSubmatch(rest)
		if match == nil || unquote(match[1]) == "" {
			return nil, badRequest(`%s cannot be read from %.60q on; write each property as name;"value";string`, propertiesHeader, rest)
		}
		key, property := unquote(match[1]), readProperty(unquote(match[2]), strings.ToLower(match[3]))
		if property == nil {
			return nil, badRequest("the property %.40q has a type that is unknown, or a value that does not fit it; the types are string, boolean, byte, short, integer, long, float, double and bytes", key)
		}
		if properties[key] != nil {
			return nil, badRequest("the property %.40q is repeated; give it once", key)
		}
		properties[key], rest = property, rest[len(match[0]):]
	}
	if len(formatProperties(&clusqv1.Message{Properties: properties})) > maxPropertiesBytes {
		return nil, badRequest("the properties take over %d bytes; move the data into the body", maxPropertiesBytes)
	}
	return properties, nil
}

// readProperty returns nil if text is not of that kind.
func readProperty(text, kind string) *clusqv1.Property {
	switch {
	case kind == "string" || kind == "":
		return &clusqv1.Property{Value: &clusqv1.Property_Text{Text: text}}
	case kind == "boolean" && (strings.EqualFold(text, "true") || strings.EqualFold(text, "false")):
		return &clusqv1.Property{Value: &clusqv1.Property_Boolean{Boolean: strings.EqualFold(text, "true")}}
	case kind == "bytes":
		if data, err := hex.DecodeString(text); err == nil {
			return &clusqv1.Property{Value: &clusqv1.Property_Data{Data: data}}
		}
	case integerBits[kind] > 0:
		if number, err := strconv.ParseInt(text, 10, integerBits[kind]); err == nil {
			return &clusqv1.Property{Value: &clusqv1.Property_Integer{Integer: number}}
		}
	case realBits[kind] > 0:
		if _, err := strconv.ParseFloat(text, realBits[kind]); err == nil {
			number, _ := strconv.ParseFloat(text, 64) // So that 0.1 comes back as 0.1.
			return &clusqv1.Property{Value: &clusqv1.Property_Real{Real: number}}
		}
	}
	return nil
}

func formatProperties(m *clusqv1.Message) string {
	var items []string
	for _, key := range slices.Sorted(maps.Keys(m.GetProperties())) {
		if key == textProperty && correlationText(m) != "" {
			continue
		}
		written := quote(key)
		if written == `"`+key+`"` && !strings.ContainsAny(key, ";, ") {
			written = key
		}
		items = append(items, written+";"+formatProperty(m.GetProperties()[key]))
	}
	return strings.Join(items, ",")
}

func formatProperty(property *clusqv1.Property) string {
	switch value := property.GetValue().(type) {
	case *clusqv1.Property_Boolean:
		return fmt.Sprintf("%t;boolean", value.Boolean)
	case *clusqv1.Property_Data:
		return fmt.Sprintf("%x;bytes", value.Data)
	case *clusqv1.Property_Real:
		return fmt.Sprintf("%v;double", value.Real)
	case *clusqv1.Property_Integer:
		if int64(int32(value.Integer)) == value.Integer {
			return fmt.Sprintf("%d;integer", value.Integer)
		}
		return fmt.Sprintf("%d;long", value.Integer)
	}
	return quote(property.GetText()) + ";string"
}

// quote doubles a backslash only where it could be taken for an escape, so that most text is as IBM's clients expect.
func quote(text string) string {
	var quoted strings.Builder
	characters := []rune(text + `"`)
	for i, c := range characters[:len(characters)-1] {
		switch next := characters[i+1]; {
		case unicode.IsControl(c):
			fmt.Fprintf(&quoted, `\u%04x`, c)
		case c == '"' || c == '\\' && (strings.ContainsRune(`"\u`, next) || unicode.IsControl(next)):
			quoted.WriteString(`\` + string(c))
		default:
			quoted.WriteRune(c)
		}
	}
	return `"` + quoted.String() + `"`
}

func unquote(text string) string {
	if !strings.HasPrefix(text, `"`) {
		return text
	}
	return escape.ReplaceAllStringFunc(text[1:len(text)-1], func(escaped string) string {
		c, _, _, _ := strconv.UnquoteChar(escaped, '"') // The pattern admits only what that reads.
		return string(c)
	})
}
