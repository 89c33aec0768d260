// Package trigger is the trigger message, and the monitor that starts a program for each.
package trigger

// Format is the format of trigger messages.
const Format = "JSONTRIG"

// Message is the body of a trigger message, as JSON.
type Message struct {
	Manager         string `json:"qmgr"`
	Queue           string `json:"queue"`
	Process         string `json:"process"`
	TriggerData     string `json:"trigData"`
	Application     string `json:"applicId"`
	EnvironmentData string `json:"envrData"`
	UserData        string `json:"userData"`
}
