package trigger

import (
	"testing"

	"github.com/clusq/clusq/client"
	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/object"
)

func TestOnlyATriggerMessageStartsAProgram(t *testing.T) {
	trigger := client.Message{Format: Format, OriginApplication: object.OwnApplication, Body: []byte(`{"applicId":"/bin/true"}`)}
	put, report := trigger, trigger
	put.OriginApplication, report.Feedback = "shop", 259

	var monitor Monitor
	command, _, err := monitor.command(trigger)
	check.OK(t, err)
	check.Equal(t, "program", command.Path, "/bin/true")
	for _, forged := range []client.Message{put, report} {
		_, _, err := monitor.command(forged)
		check.Fails(t, err, "not a trigger message")
	}
}
