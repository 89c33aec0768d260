package rest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"

	"github.com/clusq/clusq/internal/object"
	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

// Attributes is a JSON object whose keys are the attributes' names in lower case, in DISPLAY's order.
type Attributes []object.Value

// MarshalJSON writes flags as true and false.
func (a Attributes) MarshalJSON() ([]byte, error) {
	members := make([][]byte, len(a))
	for i, attribute := range a {
		value, err := marshalValue(attribute)
		if err != nil {
			return nil, err
		}
		members[i] = fmt.Appendf(nil, "%q:%s", strings.ToLower(attribute.GetName()), value)
	}
	return fmt.Appendf(nil, "{%s}", bytes.Join(members, []byte(","))), nil
}

func marshalValue(attribute object.Value) ([]byte, error) {
	switch value := attribute.GetValue().(type) {
	case *clusqv1.Attribute_Number:
		return json.Marshal(value.Number)
	case *clusqv1.Attribute_Flag:
		return json.Marshal(value.Flag)
	case *clusqv1.Attribute_List:
		return json.Marshal(append([]string{}, value.List.GetItems()...))
	}
	return json.Marshal(attribute.GetText())
}

// withFlagsAsWords has "yes" and "no", as a JSON command writes them.
func withFlagsAsWords(values []object.Value) (words Attributes) {
	for _, value := range values {
		if flag, is := value.GetValue().(*clusqv1.Attribute_Flag); is {
			word := "no"
			if flag.Flag {
				word = "yes"
			}
			value = object.Text(object.Keyword(value.GetName()), word)
		}
		words = append(words, value)
	}
	return words
}
