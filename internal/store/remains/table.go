package remains

import (
	"bytes"
	"context"
	"errors"
	"math/big"
	"slices"

	"github.com/cockroachdb/pebble/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/vfs"
)

// Span is the keys from First to Last, with both.
type Span struct{ First, Last []byte }

// Table is an open table file.
type Table struct {
	file          *wary
	reader        *sstable.Reader
	inUse         []Span
	deletedRanges []Write
	// Unread has the keys on either side of each stretch that Writes has had to pass over. Nil is the table's start or end.
	Unread []Span
}

// OpenTable fails if none of the table can be read. With inUse, it has only the keys within those.
func OpenTable(disk vfs.FS, path string, options sstable.ReaderOptions, inUse []Span) (*Table, error) {
	file, err := disk.Open(path)
	if err != nil {
		return nil, err
	}
	t := &Table{file: &wary{File: file, bad: map[int64]bool{}}, inUse: inUse}
	readable, err := sstable.NewSimpleReadable(t.file)
	if err == nil {
		t.reader, err = sstable.NewReader(context.Background(), readable, options)
	}
	if err != nil {
		return nil, errors.Join(err, file.Close())
	}
	if t.readDeletedRanges() != nil {
		t.Unread = append(t.Unread, Span{})
	}
	return t, nil
}

// Close closes the file.
func (t *Table) Close() error { return t.reader.Close() }

// Check tests every checksum.
func (t *Table) Check() error { return t.reader.ValidateBlockChecksums() }

func (t *Table) readDeletedRanges() error {
	spans, err := t.reader.NewRawRangeDelIter(context.Background(), sstable.NoFragmentTransforms, sstable.NoReadEnv)
	if err != nil || spans == nil {
		return err
	}
	defer spans.Close()
	span, err := spans.First()
	for ; span != nil; span, err = spans.Next() {
		t.deletedRanges = append(t.deletedRanges, Write{bytes.Clone(span.Start), bytes.Clone(span.End), pebble.InternalKeyKindRangeDelete, uint64(span.LargestSeqNum())})
	}
	return err
}

func (t *Table) uses(key []byte) bool {
	return t.inUse == nil || slices.ContainsFunc(t.inUse, func(s Span) bool { return bytes.Compare(s.First, key) <= 0 && bytes.Compare(key, s.Last) <= 0 })
}

// Writes yields all that can be read, in order.
func (t *Table) Writes(yield func(Write) bool) {
	var from, last []byte
	for t.read(from, func(w Write) bool {
		last = w.Key
		return !t.uses(w.Key) || yield(w)
	}) != nil {
		if bytes.Compare(last, from) > 0 {
			from = last
		}
		from = t.firstReadableAfter(from, usualKeyBytes)
		unread := Span{First: last}
		if from != nil {
			_ = t.read(from, func(w Write) bool { // It has just been read.
				unread.Last = w.Key
				return false
			})
		}
		if t.Unread = append(t.Unread, unread); unread.Last == nil {
			return
		}
	}
}

// wary refuses at once a block that has failed before. Pebble would look again for a flipped bit, which is slow.
type wary struct {
	vfs.File
	last int64
	bad  map[int64]bool
}

func (w *wary) ReadAt(data []byte, offset int64) (int, error) {
	if w.last = offset; w.bad[offset] {
		return 0, errors.New("the block is damaged")
	}
	return w.File.ReadAt(data, offset)
}

func (t *Table) read(from []byte, visit func(Write) bool) (err error) {
	defer func() {
		if err != nil {
			t.file.bad[t.file.last] = true
		}
	}()
	keys, err := t.reader.NewIter(sstable.NoTransforms, nil, nil, sstable.AssertNoBlobHandles)
	if err != nil {
		return err
	}
	for kv := keys.SeekGE(from, 0); kv != nil; kv = keys.Next() {
		var value []byte
		if value, _, err = kv.Value(nil); err != nil || !visit(Write{bytes.Clone(kv.K.UserKey), bytes.Clone(value), kv.Kind(), uint64(kv.SeqNum())}) {
			break
		}
	}
	return errors.Join(err, keys.Error(), keys.Close())
}

// Few keys are longer than the first of these. Those of channel rules can be, since they hold distinguished names.
const (
	usualKeyBytes = 160
	maxKeyBytes   = 16 << 10 // Of keys that are alike for longer, a damaged block takes all that follow it.
)

// firstReadableAfter finds the end of a damaged block, whose keys the table's index will not tell.
// It takes keys for numbers of keyBytes, and seeks ever further ahead, and then halfway back.
func (t *Table) firstReadableAfter(key []byte, keyBytes int) []byte {
	padded := make([]byte, keyBytes)
	copy(padded, key)
	ahead := func(of *big.Int, power int) *big.Int {
		return new(big.Int).Add(of, new(big.Int).Lsh(big.NewInt(1), uint(power)))
	}
	readable := func(at *big.Int) bool {
		return at.BitLen() > 8*keyBytes || t.read(at.FillBytes(make([]byte, keyBytes)), func(Write) bool { return false }) == nil
	}
	bad, power := new(big.Int).SetBytes(padded), 0
	for !readable(ahead(bad, power)) {
		power++
	}
	for power--; power >= 0; power-- {
		if further := ahead(bad, power); !readable(further) {
			bad = further
		}
	}
	// If the block ends among keys that all start with bad, the next number would pass over the sound ones too.
	if keyBytes < maxKeyBytes && t.read(append(bad.FillBytes(make([]byte, keyBytes)), 0xff), func(Write) bool { return false }) == nil {
		return t.firstReadableAfter(key, 2*keyBytes)
	}
	if found := ahead(bad, 0); found.BitLen() <= 8*keyBytes {
		return found.FillBytes(padded)
	}
	return nil
}
