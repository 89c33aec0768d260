package spool

import (
	"testing"

	"github.com/clusq/clusq/internal/check"
	"github.com/clusq/clusq/internal/diskv1"
	"github.com/clusq/clusq/internal/store"
	"github.com/clusq/clusq/internal/store/storetest"
)

func TestAFullCacheKeepsTheFrontOfTheBusyList(t *testing.T) {
	const fit = 8
	s, data := storetest.New(t), make([]byte, maxCachedBytes/fit)
	sp := check.Must(Open(s.Store))(t)
	fill := func(count int) (l *List) {
		s.Update(func(tx *store.Tx) {
			l = sp.Create(tx, &diskv1.Purpose{})
			for range count {
				l.Append(tx, 0, false, data)
			}
		}).Wait()
		return l
	}
	cached := func(l *List) (each []bool) {
		for e := l.run(0, false).first; e != nil; e = e.next {
			each = append(each, e.data != nil)
		}
		return each
	}
	idle, busy := fill(3), fill(fit)
	s.View(func() { check.Equal(t, "of the idle list", cached(idle), []bool{false, false, false}) })
	small := fill(2)
	s.Update(func(tx *store.Tx) { busy.Append(tx, 0, false, data) }).Wait()
	s.View(func() {
		check.Equal(t, "of the busy list", cached(busy), []bool{true, true, true, true, true, true, false, false, false})
		check.Equal(t, "of one that fits beside it", cached(small), []bool{true, true})
		check.Equal(t, "bytes", sp.cachedBytes, maxCachedBytes)
	})
}
