package node

import "testing"

func TestTheAgeOfTheOldestMessageIsShown(t *testing.T) {
	a := newLab(t).start("A")
	a.run("DEFINE QLOCAL(Q.FULL)", "DEFINE QLOCAL(Q.EMPTY)", "DEFINE QLOCAL(Q.OUT) USAGE(XMITQ)")
	a.put("Q.FULL", "m")
	a.putTo("Q.OUT", "FAR", "m")
	a.await("QSTATUS(Q.*) WHERE(MSGAGE GT 0)", "QUEUE", "Q.FULL", "Q.OUT")
	a.expect("Q.FULL", "m")
	a.await("QSTATUS(Q.*) WHERE(MSGAGE EQ 0)", "QUEUE", "Q.EMPTY", "Q.FULL")
}
