// Package plural makes words agree with a count.
package plural

import "fmt"

// Of returns the count and the words that fit it, as in "1 message waits" and "2 messages wait".
func Of[Number int | int64](count Number, one, many string) string {
	if count == 1 {
		return "1 " + one
	}
	return fmt.Sprint(count, " ", many)
}

// Messages is Of for the noun alone.
func Messages[Number int | int64](count Number) string { return Of(count, "message", "messages") }
