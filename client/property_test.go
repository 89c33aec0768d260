package client_test

import (
	"fmt"
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
)

func TestAPropertyGivesItsValueOnlyAsItsOwnType(t *testing.T) {
	for property, want := range map[client.Property]string{
		client.TextProperty("true"):     `"true" 0 0 false []`,
		client.IntProperty(7):           `"" 7 0 false []`,
		client.FloatProperty(0.5):       `"" 0 0.5 false []`,
		client.BoolProperty(true):       `"" 0 0 true []`,
		client.BytesProperty([]byte{9}): `"" 0 0 false [9]`,
	} {
		text, _ := property.Text()
		integer, _ := property.Int()
		float, _ := property.Float()
		boolean, _ := property.Bool()
		data, _ := property.Bytes()
		check.Equal(t, property.String(), fmt.Sprintf("%q %v %v %v %v", text, integer, float, boolean, data), want)
	}
}
