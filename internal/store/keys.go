package store

// Space is the first byte of a key. Each belongs to one package, which lays out the rest.
type Space byte

// The key spaces. They are part of the data folder's format.
const (
	spaceCommit         Space = '#' // The number of the last commit, and its tally.
	SpaceAuthority      Space = 'A' // policy: authority records.
	SpaceChannelRule    Space = 'C' // policy: channel authentication rules.
	SpaceBatch          Space = 'b' // transmit: numbered batches.
	SpaceDefinition     Space = 'd' // catalog: MQSC objects.
	SpaceExpiry         Space = 'e' // spool: persistent messages, by when they expire.
	SpaceFleetingExpiry Space = 'f' // spool: the same for the others.
	SpaceList           Space = 'l' // spool: what each list is for, and its counts.
	SpaceOutcome        Space = 'o' // session: answers that a client may not have had.
	SpaceReceiver       Space = 'p' // transmit: the position of each receiving channel.
	SpaceRepository     Space = 'r' // repository: memberships and caches.
	SpaceSender         Space = 's' // transmit: the position of each sending channel.
	SpaceSetting        Space = 't' // Single values, by name.

	// Each of these has tables of its own. They come last, so that a flush writes one table for all the others.
	SpaceIndex         Space = 'w' // spool: persistent messages, by correlation and group id.
	SpaceFleetingIndex Space = 'x' // spool: the same for the others.
	SpacePersistent    Space = 'y' // spool: persistent messages.
	SpaceNonPersistent Space = 'z' // spool: other messages, dropped at each start.
)

// Fleeting spaces are dropped at each start.
var Fleeting = []Space{SpaceNonPersistent, SpaceFleetingExpiry, SpaceFleetingIndex}

// RestoredKey is set in a store that was filled from a backup, until the queue manager has seen to that.
var RestoredKey = SpaceSetting.Key("restored")

// Key joins parts, ending each with a zero byte, so that a key is the prefix of
// just those that extend it by further parts. No part may contain that byte.
func (s Space) Key(parts ...string) []byte {
	key := []byte{byte(s)}
	for _, part := range parts {
		key = append(append(key, part...), 0)
	}
	return key
}
