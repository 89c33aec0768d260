package store

// Section is one key space as a plain durable map, for users that need no transactions.
type Section struct {
	store *Store
	space Space
}

// Section returns the map for space.
func (s *Store) Section(space Space) Section { return Section{s, space} }

// Load visits every key that starts with prefix, after all writes made so far.
func (s Section) Load(prefix string, visit func(key string, value []byte) error) error {
	s.store.Update(func(*Tx) {}).Wait()
	return s.store.Each(s.key(prefix), func(key, value []byte) error { return visit(string(key[1:]), value) })
}

// Save applies changes atomically; a nil value deletes. The channel closes once they are synced.
func (s Section) Save(changes map[string][]byte) <-chan struct{} {
	return s.store.Update(func(tx *Tx) {
		tx.Sync()
		for key, value := range changes {
			if value == nil {
				tx.Delete(s.key(key))
			} else {
				tx.Set(s.key(key), value)
			}
		}
	})
}

func (s Section) key(key string) []byte { return append([]byte{byte(s.space)}, key...) }
