//go:build cgo

package slack

// With cgo, Go cannot make a call on all its threads. They inherit from the first, on which this runs before the runtime starts.

/*
#include <sys/prctl.h>

__attribute__((constructor)) static void clusq_widen_slack(void) {
	if (prctl(PR_GET_TIMERSLACK) == 50000) {
		prctl(PR_SET_TIMERSLACK, 500000UL);
	}
}
*/
import "C"
