package authrec

import (
	"testing"

	"github.com/clusq/clusq/internal/check"
)

func TestTheMostSpecificProfileOfEachEntityCounts(t *testing.T) {
	fred, staff := Entity{Name: "fred"}, Entity{Name: "staff", Group: true}
	var table Table
	for _, r := range []Record{
		{Key{Queue, "AB.*", fred}, Put}, {Key{Queue, "AB.C*", fred}, Get}, {Key{Queue, "AB.SECRET", fred}, 0},
		{Key{Queue, "**", staff}, Browse}, {Key{Queue, Class, staff}, Create | Put}, {Key{Channel, "**", fred}, Control},
	} {
		table.Put(r)
	}
	for object, want := range map[string]Rights{"AB.X": Put, "AB.CD": Get, "AB.SECRET": 0, "AB.X.Y": 0} {
		check.Equal(t, object, table.Held([]Entity{fred}, Queue, object), want)
		check.Equal(t, object+" with the group", table.Held([]Entity{fred, staff}, Queue, object), want|Browse|Create)
	}
	check.Equal(t, "a user with a group's name", table.Held([]Entity{{Name: "staff"}}, Queue, "AB.X"), 0)
	table.Delete(Key{Queue, "AB.C*", fred})
	check.Equal(t, "after a deletion", table.Held([]Entity{fred}, Queue, "AB.CD"), Put)
	check.Equal(t, "records", []int{table.Len(), len(table.All())}, []int{5, 5})
}

func TestSetsOfAuthoritiesFollowTheKind(t *testing.T) {
	for word, want := range map[string]string{
		"ALL":    "BROWSE,CHG,CLR,DLT,DSP,GET,INQ,PUT,PASSALL,PASSID,SET,SETALL,SETID",
		"ALLADM": "CHG,CLR,DLT,DSP", "ALLMQI": "BROWSE,GET,INQ,PUT,PASSALL,PASSID,SET,SETALL,SETID", "CONNECT": "NONE",
	} {
		rights, _, _ := Queue.Parse(word)
		check.Equal(t, word, rights.String(), want)
	}
}
