package api

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/clusq/clusq/internal/check"
)

// schema has a line for each message, field, enum value and call. Their Go names follow from those.
type schema []string

func (s *schema) add(of protoreflect.Descriptor, format string, args ...any) {
	*s = append(*s, string(of.FullName())+" "+fmt.Sprintf(format, args...))
}

// container is a file or a message.
type container interface {
	Messages() protoreflect.MessageDescriptors
	Enums() protoreflect.EnumDescriptors
}

func (s *schema) addTypes(in container) {
	for i := range in.Enums().Len() {
		enum := in.Enums().Get(i)
		for j := range enum.Values().Len() {
			s.add(enum, "%s = %d", enum.Values().Get(j).Name(), enum.Values().Get(j).Number())
		}
	}
	for i := range in.Messages().Len() {
		message := in.Messages().Get(i)
		s.add(message, "message")
		s.addTypes(message)
		for j := range message.Fields().Len() {
			field := message.Fields().Get(j)
			s.add(field, "%s = %d", typeOf(field), field.Number())
		}
	}
}

func typeOf(field protoreflect.FieldDescriptor) string {
	name := field.Kind().String()
	if field.Message() != nil {
		name = string(field.Message().FullName())
	} else if field.Enum() != nil {
		name = string(field.Enum().FullName())
	}
	switch {
	case field.Cardinality() == protoreflect.Repeated:
		return "repeated " + name
	case field.HasOptionalKeyword():
		return "optional " + name
	case field.ContainingOneof() != nil:
		return fmt.Sprintf("%s in %s", name, field.ContainingOneof().Name())
	}
	return name
}

func (s *schema) addCalls(service protoreflect.ServiceDescriptor) {
	stream := map[bool]string{true: "stream "}
	for i := range service.Methods().Len() {
		call := service.Methods().Get(i)
		s.add(call, "(%s%s) returns (%s%s)", stream[call.IsStreamingClient()], call.Input().Name(), stream[call.IsStreamingServer()], call.Output().Name())
	}
}

// The data folder's messages are listed too, since every later version must read them.
func TestTheProtocolsAreThoseThatArePromised(t *testing.T) {
	var s schema
	for file := range protoregistry.GlobalFiles.RangeFiles {
		if strings.HasPrefix(string(file.Package()), "clusq.") {
			s.addTypes(file)
			for i := range file.Services().Len() {
				s.addCalls(file.Services().Get(i))
			}
		}
	}
	slices.Sort(s)
	check.Golden(t, "testdata/proto.txt", strings.Join(s, "\n")+"\n")
}
