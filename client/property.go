package client

import (
	"encoding/hex"
	"encoding/json"
	"math"
	"strconv"

	clusqv1 "github.com/clusq/clusq/proto/clusq/v1"
)

type propertyKind int

const (
	textKind propertyKind = iota
	intKind
	floatKind
	boolKind
	bytesKind
)

// Property is a typed value that travels beside the body. Two can be compared with ==.
type Property struct {
	kind   propertyKind
	text   string
	number int64
}

// TextProperty makes a property that is a string.
func TextProperty(text string) Property { return Property{text: text} }

// IntProperty makes one that is an integer.
func IntProperty(number int64) Property { return Property{kind: intKind, number: number} }

// FloatProperty makes one that is a floating-point number.
func FloatProperty(number float64) Property {
	return Property{kind: floatKind, number: int64(math.Float64bits(number))}
}

// BoolProperty makes one that is true or false.
func BoolProperty(value bool) Property {
	return Property{kind: boolKind, text: strconv.FormatBool(value)}
}

// BytesProperty makes one that is a copy of data.
func BytesProperty(data []byte) Property { return Property{kind: bytesKind, text: string(data)} }

// Text returns the value and true if the property has that type, and else the zero value and false.
func (p Property) Text() (string, bool) { return valueIf(p.kind == textKind, p.text) }

// Int is like Text.
func (p Property) Int() (int64, bool) { return valueIf(p.kind == intKind, p.number) }

// Float is like Text.
func (p Property) Float() (float64, bool) {
	return valueIf(p.kind == floatKind, math.Float64frombits(uint64(p.number)))
}

// Bool is like Text.
func (p Property) Bool() (value, is bool) { return valueIf(p.kind == boolKind, p.text == "true") }

// Bytes is like Text.
func (p Property) Bytes() ([]byte, bool) { return valueIf(p.kind == bytesKind, []byte(p.text)) }

func valueIf[T any](is bool, value T) (T, bool) {
	if !is {
		var zero T
		return zero, false
	}
	return value, true
}

// String returns a value of any type as text, with bytes in hexadecimal.
func (p Property) String() string {
	switch number, _ := p.Float(); p.kind {
	case intKind:
		return strconv.FormatInt(p.number, 10)
	case floatKind:
		return strconv.FormatFloat(number, 'g', -1, 64)
	case bytesKind:
		return hex.EncodeToString([]byte(p.text))
	}
	return p.text
}

// MarshalJSON writes numbers and booleans as such, and anything else as String does.
// It is one-way: JSON does not keep the type, so there is no UnmarshalJSON.
func (p Property) MarshalJSON() ([]byte, error) {
	if bare := []byte(p.String()); p.kind != textKind && p.kind != bytesKind && json.Valid(bare) {
		return bare, nil
	}
	return json.Marshal(p.String())
}

func (p Property) wire() *clusqv1.Property {
	switch number, _ := p.Float(); p.kind {
	case intKind:
		return &clusqv1.Property{Value: &clusqv1.Property_Integer{Integer: p.number}}
	case floatKind:
		return &clusqv1.Property{Value: &clusqv1.Property_Real{Real: number}}
	case boolKind:
		return &clusqv1.Property{Value: &clusqv1.Property_Boolean{Boolean: p.text == "true"}}
	case bytesKind:
		return &clusqv1.Property{Value: &clusqv1.Property_Data{Data: []byte(p.text)}}
	}
	return &clusqv1.Property{Value: &clusqv1.Property_Text{Text: p.text}}
}

func propertyOf(w *clusqv1.Property) Property {
	switch value := w.GetValue().(type) {
	case *clusqv1.Property_Integer:
		return IntProperty(value.Integer)
	case *clusqv1.Property_Real:
		return FloatProperty(value.Real)
	case *clusqv1.Property_Boolean:
		return BoolProperty(value.Boolean)
	case *clusqv1.Property_Data:
		return BytesProperty(value.Data)
	}
	return TextProperty(w.GetText())
}
